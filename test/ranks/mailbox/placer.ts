// Rank 0 has a progress thread, and stays out of the library while the others put to it.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import { assert_runtime } from "../../support/cases.ts";
import { compute_until, each_case, pattern, refuses, same, seeded } from "../../support/kit.ts";

const LARGE = 200_000;
const shared = (size) => new Uint8Array(new SharedArrayBuffer(size));
const new_word = () => new Int32Array(new SharedArrayBuffer(8));
const compute_until_set = (word) =>
  compute_until(() => Atomics.wait(word, 0, 0, 50) !== "timed-out");

lci.g_runtime_init();
assert_runtime();
const is_target = lci.get_rank_me() === 0;
lci.g_runtime_fina();
lci.g_runtime_init_x().shared(is_target)();
const helper = is_target ? lci.start_progress_thread() : undefined;

/** The sender goes on once the target has called `ready`. */
const sides = (target, sender) => () => {
  if (is_target) return target(() => lci.post_send(1, shared(1)));
  lci.post_recv(0, null);
  sender();
};

await each_case({
  "puts of any size are placed and confirmed, and words are set": sides(
    (ready) => {
      using window = mailbox.open_window_x(1).unit("operations")();
      const posted = [8, 4000, LARGE, 8].map((size) => [lci.alloc_memory(size), new_word()]);
      for (const [buffer, word] of posted) mailbox.post_buffer_x(window, buffer).word(word)();
      ready();
      for (const [epoch, [buffer, word]] of posted.entries()) {
        compute_until_set(word);
        assert.deepEqual([...word], [epoch + 1, buffer.length]);
        same(buffer, pattern(buffer.length, epoch));
        word.fill(0);
      }
      assert.equal(mailbox.get_epoch(window), 4);
      assert.ok(
        posted.every(([, word]) => word[0] === 0),
        "a word was set twice",
      );
    },
    () => {
      for (const [epoch, size] of [8, 4000, LARGE, 8].entries())
        mailbox.put_x(0, 1, pattern(size, epoch)).timeout(epoch === 1 ? 60_000 : undefined)();
    },
  ),

  "a flush is answered, beyond the credit, and shared objects are signalled once": sides(
    (ready) => {
      using queue = lci.alloc_cq_x().shared(true)();
      using counter = lci.alloc_counter_x().shared(true)();
      using window = mailbox.open_window_x(2).placement("append")();
      using catch_all = mailbox.open_window(mailbox.CATCH_ALL);
      const [first, second] = [shared(4000 * 150 + 10), shared(4000 * 150)];
      mailbox.post_buffer_x(window, first, queue).user_context(7)();
      mailbox.post_buffer(window, second);
      mailbox.post_buffer(catch_all, shared(1), counter);
      ready();
      compute_until(() => lci.counter_get(counter) === 1);
      const { size, rank, tag, user_context } = lci.cq_pop(queue);
      assert.deepEqual([size, rank, tag, user_context], [4000 * 150, 1, 2, 7]);
      same(second.subarray(-4000), pattern(4000, 299));
      const { buffer, pieces } = mailbox.wait_buffer(window);
      assert.deepEqual([buffer === second, pieces.length], [true, 150]);
      assert.deepEqual([lci.cq_pop(queue).is_retry(), lci.counter_get(counter)], [true, 1]);
    },
    () => {
      for (let at = 0; at < 300; at++) mailbox.put_x(0, 2, pattern(4000, at)).confirm(false)();
      mailbox.flush(0);
      mailbox.put(0, 99, pattern(1, 0));
    },
  ),

  async "a large put that came before its buffer lands too"() {
    if (is_target) {
      using window = mailbox.open_window(3);
      lci.barrier();
      const [buffer, word] = [shared(LARGE), new_word()];
      mailbox.post_buffer_x(window, buffer).word(word)();
      compute_until_set(word);
      same(buffer, pattern(LARGE, 3));
    } else {
      const put = mailbox.put_x(0, 3, pattern(LARGE, 3)).promise();
      refuses("LCI_OUT_OF_BOUNDS", mailbox.get_x(0, 0, shared(0)).epoch(0));
      lci.barrier();
      await put;
    }
  },

  async "order holds among buffers of both kinds, while the thread stops"() {
    const COUNT = 120;
    const random = seeded(1);
    const sizes = Array.from({ length: COUNT }, () => (random(4) === 0 ? 20_000 : 8));
    if (!is_target) {
      const puts = sizes.map((size, at) => mailbox.put_x(0, 4, pattern(size, at)).promise());
      await Promise.all(puts);
      return;
    }
    using window = mailbox.open_window_x(4).unit("operations")();
    for (let posted = 0, taken = 0; taken < COUNT; taken++) {
      for (let more = 1 + random(3); more > 0 && posted < COUNT && posted - taken < 6; more--)
        mailbox.post_buffer(window, (random(4) ? shared : Buffer.alloc)(sizes[posted++]));
      if (taken === 40) helper.stop();
      const { epoch, buffer } = mailbox.wait_buffer(window);
      assert.equal(epoch, taken);
      same(buffer, pattern(sizes[taken], taken));
    }
  },

  "a thread that starts after the buffer was posted serves it": sides(
    (ready) => {
      using window = mailbox.open_window(5);
      const word = new_word();
      mailbox.post_buffer_x(window, shared(8)).word(word)();
      lci.start_progress_thread();
      ready();
      compute_until_set(word);
    },
    () => {
      mailbox.put(0, 5, pattern(8, 0));
    },
  ),
});
lci.g_runtime_fina();
if (is_target) console.log("finalised");
