// Rank 0 waits for ranks that have gone to finalise. Rank 1 has one buffer left, rank 2 serves a
// window from a handler, and rank 3 has never used mailboxes.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import { pattern, refuses, rejects, same } from "../../support/kit.ts";

const FAILED = "LCI_PEER_FAILED";
const [NOWHERE, LEFT, EMPTY, LATE, SERVED, ANSWERS, ANYONE] = [1, 2, 3, 4, 5, 6, 7];
const [LARGE, COUNT] = [100_000, 300];

async function wait_for_the_others() {
  const answers = mailbox.open_window_x(ANSWERS).senders([1, 2])();
  mailbox.post_buffer(answers, new Uint8Array(8));
  const answered = mailbox.wait_buffer_x(answers).promise();
  const anyone = mailbox.open_window(ANYONE);
  mailbox.post_buffer(anyone, new Uint8Array(8));
  const own = mailbox.wait_buffer_x(anyone).promise();
  const held = mailbox.put_x(2, EMPTY, pattern(8, 1)).promise();

  const waits = [1, 3].flatMap((rank) => [
    mailbox.put_x(rank, NOWHERE, pattern(8, 1)),
    mailbox.put_x(rank, EMPTY, pattern(LARGE, 1)),
    mailbox.get_x(rank, EMPTY, new Uint8Array(8)),
    mailbox.flush_x(rank),
    mailbox.wait_buffer_x(mailbox.open_window_x(100 + rank).senders([rank])()),
  ]);
  // A flush of rank 1 succeeds: the puts before it have been refused.
  const outcomes = await Promise.allSettled(waits.map((wait) => wait.promise()));
  assert.deepEqual(
    outcomes.map(({ reason }) => reason && `${reason.code} ${reason.rank}`),
    [1, 1, 1, 0, 1, 3, 3, 3, 3, 3].map((rank) => (rank ? `${FAILED} ${rank}` : undefined)),
  );
  mailbox.put_x(1, NOWHERE, pattern(8, 1)).confirm(false)();
  assert.throws(() => mailbox.flush(1), { code: FAILED, message: /finalising/ });

  // What rank 1 had posted goes on, however late this end comes to it.
  mailbox.put(1, LEFT, pattern(LARGE, 2));
  const late = mailbox.open_window_x(LATE).senders([1])();
  for (let index = 0; index < COUNT; index++) {
    mailbox.post_buffer(late, new Uint8Array(8000));
    same(mailbox.wait_buffer(late).buffer, pattern(8000, index));
  }
  mailbox.post_buffer(late, new Uint8Array(8));
  refuses(FAILED, () => mailbox.wait_buffer(late));

  // A window that names no senders may be meant for anyone, such as this thread.
  mailbox.put(0, ANYONE, pattern(8, 4));
  same((await own).buffer, pattern(8, 4));

  const last = mailbox.put_x(2, EMPTY, pattern(8, 1)).promise();
  const refused = rejects(FAILED, last);
  mailbox.put(2, SERVED, pattern(8, 3));
  same((await answered).buffer, pattern(8, 3));
  await Promise.all([held, refused]);
}

function leave_a_buffer() {
  const [window, cq] = [mailbox.open_window(LEFT), lci.alloc_cq()];
  mailbox.open_window(EMPTY);
  for (let index = 0; index < COUNT; index++) mailbox.put(0, LATE, pattern(8000, index), 0, cq);
  mailbox.post_buffer(window, new Uint8Array(LARGE));
  mailbox.post_buffer(mailbox.open_window(ANYONE), new Uint8Array(8), cq);
  return mailbox.wait_buffer_x(window).promise();
}

function serve() {
  const handler = lci.alloc_handler(({ buffer }) => {
    // While a handler runs, its thread may yet post and put.
    assert.throws(lci.progress_until_x(() => false).timeout(800), { code: "LCI_TIMEOUT" });
    mailbox.post_buffer(mailbox.open_window(EMPTY), new Uint8Array(8));
    mailbox.put(0, ANSWERS, buffer);
  });
  mailbox.post_buffer(mailbox.open_window(SERVED), new Uint8Array(8), handler);
}

lci.g_runtime_init();
const me = lci.get_rank_me();
if (me === 0) await wait_for_the_others();
const taken = me === 1 && leave_a_buffer();
if (me === 2) serve();
lci.g_runtime_fina();
if (taken) same((await taken).buffer, pattern(LARGE, 2));
console.log("passed");
