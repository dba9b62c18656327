// Rank 0 reaches rank 1's alloc_memory while rank 1 stays out of the library.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { compute_until, pattern, refuses, same, trade_regions } from "../support/kit.ts";

lci.g_runtime_init();
const peer = 1 - lci.get_rank_me();
const memory = lci.alloc_memory(10_000).subarray(5000);
const { rmr } = trade_regions(memory, peer, peer);
assert.equal(lci.map_rmr(trade_regions(new Uint8Array(8), peer, peer).rmr), null);
lci.barrier();
if (peer === 1) {
  const [back, cq] = [new Uint8Array(100), lci.alloc_cq()];
  const now = (builder) => {
    const status = builder.comp(cq)();
    assert.ok(status.is_done());
    return status.value;
  };
  now(lci.post_put_x(1, pattern(100, 1), rmr, 100));
  now(lci.post_get_x(1, back, rmr, 100));
  same(back, pattern(100, 1));
  assert.equal(now(lci.post_atomic_x(1, "add", -(2 ** 40) - 1, rmr, 8)), 0n);
  assert.equal(
    now(
      lci
        .post_atomic_x(1, "cswap", 5n, rmr, 8)
        .compare(-(2 ** 40) - 1)
        .signed(true),
    ),
    -(2n ** 40n) - 1n,
  );
  assert.equal(now(lci.post_atomic_x(1, "xor", 2 ** 32 - 1, rmr, 8).width(32)), 5);
  refuses("LCI_OUT_OF_BOUNDS", () => lci.post_put(1, back, rmr, 4901));
  refuses("LCI_OUT_OF_BOUNDS", () => lci.post_get(0, back, rmr));
  refuses("LCI_INVALID_ARGUMENT", () => lci.post_atomic(1, "add", 1, rmr, 4));
  refuses("LCI_INVALID_ARGUMENT", lci.post_atomic_x(1, "add", 2 ** 32, rmr).width(32));
  assert.deepEqual([lci.get_stats().direct, lci.get_stats().served], [5, 0]);
  const view = await lci.map_rmr_x(rmr).promise();
  same(view.subarray(100, 200), back);
  Atomics.store(view, 0, 1);
  lci.g_runtime_fina();
  same(view, new Uint8Array(5000));
} else {
  compute_until(() => Atomics.load(memory, 0) === 1);
  lci.g_runtime_fina();
  assert.equal(memory[8], 255 - 5);
}
console.log("finalised");
