// Rank 2 dies, then rank 1; rank 0 must hear of it everywhere, and keep what had arrived.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import { pattern, refuses, rejects, same } from "../../support/kit.ts";

const FAILED = "LCI_PEER_FAILED";
const [EARLY, ANYONE, FROM_1, IDLE] = [1, 2, 3, 4];

lci.g_runtime_init();
const me = lci.get_rank_me();
if (me > 0) {
  mailbox.put_x(0, EARLY, Uint8Array.of(me)).confirm(false)();
  mailbox.put(0, IDLE, pattern(100_000, 1), 0, lci.alloc_cq());
  mailbox.put(0, ANYONE, Uint8Array.of(me), me);
  lci.barrier();
  lci.post_recv(0, null);
  if (me === 1) mailbox.put(0, FROM_1, pattern(8, 1));
  if (me === 1) lci.post_recv(0, null);
  process.kill(process.pid, "SIGKILL");
}

const anyone = mailbox.open_window(ANYONE);
const from_1 = mailbox.open_window_x(FROM_1).senders([1])();
const cq = lci.alloc_cq();
mailbox.post_buffer(anyone, new Uint8Array(8), cq);
mailbox.post_buffer(anyone, new Uint8Array(8));
mailbox.post_buffer(from_1, new Uint8Array(8));
lci.barrier();

const pending = [
  mailbox.put_x(2, 9, pattern(8, 1)),
  mailbox.put_x(2, 9, pattern(100_000, 1)),
  mailbox.get_x(2, 9, new Uint8Array(8)),
  mailbox.flush_x(2),
];
const failing = pending.map((post) => rejects(FAILED, post.promise()));
lci.post_send(2, new Uint8Array(0));
assert.throws(() => mailbox.wait_buffer(anyone), { code: FAILED, rank: 2 });
const partial = lci.cq_pop(cq);
assert.deepEqual([partial.error.rank, ...partial.buffer.subarray(0, 3)], [2, 0, 1, 2]);
await Promise.all(failing);
for (const post of [...pending, mailbox.put_x(2, 9, pattern(8, 1)).confirm(false)])
  refuses(FAILED, post);
for (const confirm of [true, false]) {
  const sync = lci.alloc_sync();
  mailbox.put_x(2, 9, pattern(8, 1), 0, sync).confirm(confirm)();
  assert.equal(lci.sync_wait_x(sync).timeout(20_000)()[0].error.code, FAILED);
}

// The window that names its sender goes on, and so does the other, now that it has been told.
lci.post_send(1, new Uint8Array(0));
same(mailbox.wait_buffer(from_1).buffer, pattern(8, 1));
mailbox.post_buffer(anyone, new Uint8Array(8));
refuses("LCI_TIMEOUT", mailbox.wait_buffer_x(anyone).timeout(5));

// More waits than buffers, and one buffer that is not theirs.
mailbox.post_buffer(from_1, new Uint8Array(8));
mailbox.post_buffer(from_1, new Uint8Array(8), cq);
const waits = [0, 1, 2].map(() => rejects(FAILED, mailbox.wait_buffer_x(from_1).promise()));
lci.post_send(1, new Uint8Array(0));
await Promise.all(waits);
await rejects(FAILED, mailbox.wait_buffer_x(from_1).promise());
for (let again = 0; again < 2; again++) {
  mailbox.post_buffer(from_1, new Uint8Array(8));
  refuses(FAILED, () => mailbox.wait_buffer(from_1));
}
const early = mailbox.open_window_x(EARLY).placement("append")();
mailbox.post_buffer(early, new Uint8Array(2));
assert.deepEqual([...mailbox.wait_buffer(early).buffer].sort(), [1, 2]);
const idle = mailbox.open_window(IDLE);
mailbox.post_buffer(idle, new Uint8Array(100_000));
refuses(FAILED, () => mailbox.wait_buffer(idle));
lci.g_runtime_fina();
console.log("passed");
