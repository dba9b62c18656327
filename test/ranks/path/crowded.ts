// The last note of path_create finds the way to rank 1 full, and rank 0 computes once it has the path.
import { existsSync, writeFileSync } from "node:fs";
import * as lci from "../../../src/index.ts";
import { path_create_x, path_destroy } from "../../../src/path/index.ts";
import { compute_until } from "../../support/kit.ts";

const folder = process.argv[2];
const tell = (word) => writeFileSync(`${folder}/${word}`, "");
const compute_till = (word) => compute_until(() => existsSync(`${folder}/${word}`), 20_000);

function take_turn(word) {
  for (let i = 0; i < 1000; i++) lci.progress();
  tell(word);
}

lci.g_runtime_init();
const me = lci.get_rank_me();
const sink = lci.alloc_counter();
const rcomp = lci.register_rcomp(sink);
const create = path_create_x("InterProcessMemcpy -ID=1", "AB"[me], [8], [8]);
path_destroy(create());
lci.barrier();

const creating = create.promise();
if (me === 0) {
  compute_till("sought");
  take_turn("offered");
  compute_till("accepted");
  while (!lci.post_am(1, new Uint8Array(0), rcomp, sink).is_retry());
  take_turn("confirmed");
} else {
  tell("sought");
  compute_till("offered");
  take_turn("accepted");
  compute_till("confirmed");
}
const path = await creating;
if (me === 0) compute_till("created");
else tell("created");
path_destroy(path);
lci.g_runtime_fina();
console.log("finalised");
