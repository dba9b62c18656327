// What rank 0 has packed must leave without its help. It sees that through a file, not a message.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "../../src/index.ts";
import { compute_until } from "../support/kit.ts";

const mark = (way) => `${process.argv[2]}/${way}`;
const WAYS = {
  event_loop: async () => {
    while (!existsSync(mark("event_loop"))) await sleep(1);
  },
  progress: () => lci.progress(),
  blocking_post: () => lci.post_send(1, new Uint8Array(1), 1),
};

lci.g_runtime_init_x().coalesce(true)();
const counter = lci.alloc_counter();
for (const [way, let_go] of Object.entries(WAYS)) {
  lci.barrier();
  lci.barrier();
  for (let index = 0; index < 20; index++) {
    if (lci.get_rank_me() === 0)
      assert.ok(lci.post_send(1, Uint8Array.of(index), 0, counter).is_done());
    else assert.equal(lci.post_recv(0, null).buffer[0], index);
  }
  if (lci.get_rank_me() === 1) writeFileSync(mark(way), "");
  else if (way === "event_loop") await let_go();
  else let_go();
  compute_until(() => existsSync(mark(way)));
}
if (lci.get_rank_me() === 1) lci.post_recv(0, null, 1);
lci.g_runtime_fina();
console.log("finalised");
