// Ranks 1 and 2 make a path while rank 0 computes, and again after all have started anew.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { isMainThread, Worker } from "node:worker_threads";
import * as lci from "../../../src/index.ts";
import { path_create, path_destroy, path_recv, path_send } from "../../../src/path/index.ts";
import { compute_until } from "../../support/kit.ts";

function converse(interconnect, endpoint) {
  const path = path_create(interconnect, endpoint, [8], [8]);
  const { peer } = path;
  path_send(path, 0, 3);
  assert.equal(path_recv(path).size, 3);
  path_destroy(path);
  return peer;
}

if (isMainThread) {
  for (const [round, kind] of ["InterProcessMemcpy", "InterProcessSocket"].entries()) {
    lci.g_runtime_init();
    const [me, done] = [lci.get_rank_me(), `${process.argv[2]}/${round}`];
    lci.barrier();
    if (me === 0) compute_until(() => existsSync(done));
    else assert.equal(converse(`${kind} -ID=1`, "-AB"[me]).rank, 3 - me);
    if (me === 1) writeFileSync(done, "");
    if (round === 1) {
      // Each rank has a path of this name, with a Worker that the launcher knows nothing of.
      new Worker(new URL(import.meta.url));
      assert.deepEqual(converse("InterThreadPointer -ID=1", "B"), { rank: me, thread: 5 });
    }
    lci.g_runtime_fina();
  }
  console.log("finalised");
} else {
  lci.g_runtime_init_x().thread(5)();
  converse("InterThreadPointer -ID=1", "A");
  lci.g_runtime_fina();
}
