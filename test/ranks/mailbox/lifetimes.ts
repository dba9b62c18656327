// Threads reach each other's mailboxes; finalisation ends what waits; the layer starts again.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import { pattern, refuses, same } from "../../support/kit.ts";

refuses("LCI_FREED", () => mailbox.open_window(1));
for (let life = 0; life < 2; life++) {
  lci.g_runtime_init();
  const [ranks, threads] = [lci.get_rank_n(), life === 0 ? lci.get_thread_n() : 1];
  const [me, thread] = [lci.get_rank_me(), lci.get_thread_me()];
  const window = mailbox.open_window(1);
  mailbox.post_buffer(window, new Uint8Array(ranks * threads * 90_000));
  const index = me * threads + (thread % threads);
  for (let to = 0; to < ranks * threads; to++) {
    const put = mailbox.put_x(to % ranks, 1, pattern(90_000, index), index * 90_000);
    put.remote_thread(life === 0 ? Math.floor(to / ranks) : thread)();
  }
  const parts = Array.from({ length: ranks * threads }, (_, from) => pattern(90_000, from));
  same(mailbox.wait_buffer(window).buffer, Buffer.concat(parts));

  const cq = lci.alloc_cq();
  mailbox.post_buffer(window, new Uint8Array(8), cq);
  const pending = [
    mailbox.wait_buffer_x(window),
    mailbox.put_x(0, 2, pattern(8, 1)).timeout(60_000),
    mailbox.put_x(0, 2, pattern(90_000, 1)),
    mailbox.get_x(0, 2, new Uint8Array(8)),
  ].map((post, at) => {
    // Rank 0 may have been finalising for long enough to say so.
    const code = at === 0 || me === 0 ? "LCI_CANCELLED" : /^LCI_(CANCELLED|PEER_FAILED)$/;
    return assert.rejects(post.promise(), { code });
  });
  if (life === 1 && me === 1 && thread === 0) mailbox.put_x(0, 3, pattern(8, 1)).confirm(false)();
  lci.g_runtime_fina();
  await Promise.all(pending);
  assert.equal((await cq[Symbol.asyncIterator]().next()).value.error.code, "LCI_CANCELLED");
  refuses("LCI_FREED", () => mailbox.get_epoch(window));
  window[Symbol.dispose]();
}
console.log("passed");
