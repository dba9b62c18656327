// V8 keeps arrays of up to 64 bytes in its own heap, where collections move them.
import assert from "node:assert/strict";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import * as lci from "../../src/index.ts";

setFlagsFromString("--expose-gc");
const collect = runInNewContext("gc");

lci.g_runtime_init();
const done = lci.alloc_cq();
for (let round = 1; round <= 20_000; round++) {
  const inbox = new Int32Array(2);
  lci.post_recv(0, inbox, 0, done);
  if (round % 50 === 0) collect({ type: "minor" });
  lci.post_send_x(0, Int32Array.of(round, -round)).protocol(round % 4 ? "auto" : "rendezvous")();
  while (lci.cq_pop(done).is_retry()) lci.progress();
  assert.deepEqual(inbox, Int32Array.of(round, -round));
}
lci.g_runtime_fina();
console.log("finalised");
