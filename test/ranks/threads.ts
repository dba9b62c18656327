// Every thread sends to every thread of every rank, itself too.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { assert_runtime } from "../support/cases.ts";

lci.g_runtime_init();
assert_runtime();
const [me, thread, ranks, threads] = [
  lci.get_rank_me(),
  lci.get_thread_me(),
  lci.get_rank_n(),
  lci.get_thread_n(),
];
const cq = lci.alloc_cq();
for (let rank = 0; rank < ranks; rank++) {
  for (let other = 0; other < threads; other++) {
    lci
      .post_send_x(rank, new Int32Array(10_000).fill(me * 100 + thread), other, cq)
      .remote_thread(other)
      .allow_retry(false)();
  }
}
const senders = new Set();
for (let i = 0; i < ranks * threads; i++) {
  const status = lci.post_recv(lci.ANY_SOURCE, new Int32Array(10_000), thread);
  assert.equal(status.buffer[9999], status.rank * 100 + status.thread);
  senders.add(status.buffer[0]);
}
assert.equal(senders.size, ranks * threads);
lci.wait_drained();
for (let status = lci.cq_pop(cq); status.is_done(); status = lci.cq_pop(cq))
  assert.ifError(status.error);
const unmatched = lci.alloc_sync();
lci.post_recv(me, null, 77, unmatched);
lci.g_runtime_fina();
assert.equal(lci.sync_test(unmatched)[0].error.code, "LCI_CANCELLED");
console.log("finalised");
