// Rank 1 begins one collective and finalises, while the others go on to a second.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "bun-lci";

lci.g_runtime_init();
const me = lci.get_rank_me();
const sum = Int32Array.of(1);
if (me === 1) {
  lci.allreduce_x(sum, sum).comp(lci.alloc_counter())();
} else {
  if (me === 3) await sleep(1200);
  lci.allreduce(sum, sum);
  assert.throws(() => lci.barrier(), { code: "LCI_PEER_FAILED", rank: 1, message: /finalising/ });
}
lci.g_runtime_fina();
assert.equal(sum[0], 4);

lci.g_runtime_init();
lci.barrier();
assert.equal(lci.is_finalising(1), false);
lci.barrier();
lci.g_runtime_fina();
console.log("finalised");
