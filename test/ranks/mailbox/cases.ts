// Every rank sends to the next and receives from the one before, unless a case says otherwise.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import { pattern, refuses, rejects, run_cases, same, seeded, until } from "../../support/kit.ts";

const LARGE = 200_000;
const BOTH = [8, LARGE];
const NOTHING = new Uint8Array(0);
let last_address = 100;
const fresh = () => ++last_address;

/** Returns once the rank has seen all that was posted to it before. */
function round_trip(rank) {
  refuses("LCI_OUT_OF_BOUNDS", mailbox.get_x(rank, 0, NOTHING).epoch(0));
}

await run_cases({
  async "every size arrives, whichever side is first"({ me, next, prev }) {
    const edge = lci.get_max_bcopy_size() - 20;
    using window = mailbox.open_window_x(2n ** 64n - 1n).unit("operations")();
    let epoch = 0;
    for (const size of [0, 1, 8, 256, 257, 4000, edge, edge + 1, 2 ** 20 + 3]) {
      for (const buffer_first of [true, false]) {
        const inbox = new Uint8Array(size + 5);
        if (buffer_first) assert.equal(mailbox.post_buffer(window, inbox), epoch);
        const put = mailbox.put_x(next, 2n ** 64n - 1n, pattern(size, me), 3).promise();
        round_trip(next);
        lci.barrier();
        if (!buffer_first) mailbox.post_buffer(window, inbox);
        const done = mailbox.wait_buffer(window);
        assert.deepEqual(
          [done.buffer === inbox, done.epoch, done.value, done.size, done.rank, done.tag],
          [true, epoch, epoch++, size + 3, prev, 2n ** 64n - 1n],
        );
        same(inbox, Buffer.concat([Buffer.alloc(3), pattern(size, prev), Buffer.alloc(2)]));
        assert.equal((await put).size, size);
      }
    }
    assert.equal(mailbox.get_epoch(window), epoch);
  },

  "any kind of buffer, and parts of one"({ me, next, prev }) {
    const address = fresh();
    using window = mailbox.open_window(BigInt(address));
    const inbox = new Float64Array(4);
    mailbox.post_buffer(window, inbox);
    const source = Float64Array.of(me, 1, 2, 3);
    mailbox.put_x(next, address, source, 24).offset(24)();
    mailbox.put(next, address, new DataView(source.buffer, 16, 8), 16);
    mailbox.put_x(next, address, source.buffer).size(16)();
    assert.equal(mailbox.wait_buffer(window).operations, 3);
    assert.deepEqual([...inbox], [prev, 1, 2, 3]);
    assert.equal(window.get_attr_address(), address);
  },

  async "pieces in any order, from every rank, complete a buffer once"({ me, n }) {
    const address = fresh();
    const random = seeded(7);
    const cuts = [0];
    for (let piece = 0; piece < 60; piece++) cuts.push(cuts[piece] + 1 + random(BOTH[random(2)]));
    const whole = pattern(cuts[60], 3);
    const cq = lci.alloc_cq();
    using window = mailbox.open_window_x(address).comp(cq)();
    mailbox.post_buffer_x(window, new Uint8Array(whole.length)).user_context("mine")();
    const puts = [];
    for (let step = me; step < 60; step += n) {
      const piece = (step * 37) % 60;
      const part = whole.subarray(cuts[piece], cuts[piece + 1]);
      for (let rank = 0; rank < n; rank++)
        puts.push(mailbox.put_x(rank, address, part, cuts[piece]).promise());
    }
    const done = until(() => lci.cq_pop(cq));
    same(done.buffer, whole);
    assert.deepEqual([done.operations, done.user_context], [60, "mine"]);
    await Promise.all(puts);
    assert.ok(lci.cq_pop(cq).is_retry());
  },

  "appended pieces stay whole and in each sender's order, far beyond the credit"({ me, n }) {
    const address = fresh();
    const size_of = (index) => (index % 50 === 49 ? 70_000 : 4 + ((index * 131) % 9000));
    const sent = lci.alloc_counter();
    for (let index = 0; index < 400; index++) {
      const put = mailbox.put_x(0, address, pattern(size_of(index), me + index), 0, sent);
      put.confirm(index % 2 === 0).allow_done(false)();
    }
    round_trip(0);
    lci.barrier();
    if (me === 0) {
      using window = mailbox.open_window_x(address).placement("append")();
      const counts = Array(n).fill(0);
      let unplaced = n * Array.from({ length: 400 }, (_, i) => size_of(i)).reduce((a, b) => a + b);
      while (unplaced > 0) {
        mailbox.post_buffer(window, new Uint8Array(Math.min(unplaced, 150_000)));
        const { buffer, pieces } = mailbox.wait_buffer(window);
        for (const { rank, offset, size } of pieces) {
          const index = counts[rank]++;
          same(buffer.subarray(offset, offset + size), pattern(size_of(index), rank + index));
        }
        assert.ok(pieces.length > 0);
        for (const { size } of pieces) unplaced -= size;
      }
    }
    mailbox.flush(0);
    until(() => lci.counter_get(sent) === 400);
  },

  "a buffer completes into every kind of completion object"({ next }) {
    const address = fresh();
    using window = mailbox.open_window(address, 2);
    const [sync, counter, shared] = [
      lci.alloc_sync(),
      lci.alloc_counter(),
      lci.alloc_cq_x().shared(true)(),
    ];
    const seen = [];
    for (const comp of [sync, counter, lci.alloc_handler(({ epoch }) => seen.push(epoch)), shared])
      mailbox.post_buffer(window, new Uint8Array(16), comp);
    for (let put = 0; put < 8; put++) mailbox.put(next, address, Uint8Array.of(put), put % 2);
    assert.deepEqual([...lci.sync_wait(sync)[0].buffer.subarray(0, 2)], [0, 1]);
    const last = until(() => lci.cq_pop(shared));
    assert.deepEqual([last.tag, last.size], [address, 2]);
    assert.deepEqual([lci.counter_get(counter), seen], [1, [2]]);
  },

  async "another thread waits on a completion word"({ me, next, prev }) {
    const address = fresh();
    const word = new Int32Array(new SharedArrayBuffer(8));
    const inbox = new Uint8Array(new SharedArrayBuffer(64));
    const worker = new Worker(
      `const { parentPort, workerData: { word, inbox } } = require("node:worker_threads");
       Atomics.wait(word, 0, 0, 60_000);
       parentPort.postMessage([word[0], word[1], inbox[0]]);`,
      { eval: true, workerData: { word, inbox } },
    );
    const answer = once(worker, "message");
    using window = mailbox.open_window(address, 3);
    mailbox.post_buffer_x(window, inbox).word(word)();
    mailbox.put(next, address, Uint8Array.of(me + 1, 0, 0));
    lci.progress_until(() => word[0] !== 0);
    lci.barrier();
    assert.deepEqual(await answer, [[1, 3, prev + 1]]);
    mailbox.post_buffer_x(window, inbox).word(word)();
    mailbox.close_window(window);
    assert.equal(word[0], -2);
  },

  "a window's handler may block in the layer, and what it throws loses nothing"({ next }) {
    const [first, second] = [fresh(), fresh()];
    let thrown = 0;
    const forward = lci.alloc_handler(({ buffer }) => {
      mailbox.put(next, second, buffer);
      thrown++;
      throw new Error("from the handler");
    });
    using relay = mailbox.open_window_x(first).comp(forward)();
    using end = mailbox.open_window(second);
    mailbox.post_buffer(end, new Uint8Array(1));
    mailbox.put(next, first, Uint8Array.of(9), 0, lci.alloc_counter());
    assert.throws(() => {
      mailbox.post_buffer(relay, new Uint8Array(1));
      until(() => false);
    }, /from the handler/);
    assert.deepEqual([mailbox.wait_buffer(end).buffer[0], thrown], [9, 1]);
  },

  "an epoch ends early, and completed buffers are listed"({ next }) {
    const address = fresh();
    using window = mailbox.open_window_x(address).history(2)();
    refuses("LCI_INVALID_ARGUMENT", () => mailbox.end_epoch(window));
    const buffers = [0, 1, 2].map(() => new Uint8Array(100));
    for (const buffer of buffers) mailbox.post_buffer(window, buffer);
    mailbox.put(next, address, pattern(10, 1), 20);
    lci.barrier();
    assert.equal(mailbox.get_epoch(window), 0);
    assert.deepEqual(
      [0, 0, 0].map(() => mailbox.end_epoch(window)),
      [0, 1, 2],
    );
    assert.deepEqual(
      [0, 0, 0].map(() => mailbox.wait_buffer(window).size),
      [30, 0, 0],
    );
    const listed = () => mailbox.list_completed(window).map(({ epoch }) => epoch);
    assert.deepEqual(listed(), [1, 2]);
    mailbox.post_buffer(window, buffers[1]);
    assert.deepEqual(listed(), [2]);
  },

  "what is refused says why, and changes nothing"({ next }) {
    const address = fresh();
    for (const size of BOTH)
      refuses("LCI_LIMIT", mailbox.put_x(next, address, pattern(size, 1)).if_no_buffer("refuse"));
    lci.barrier();
    using window = mailbox.open_window(address);
    const inbox = new Uint8Array(LARGE);
    mailbox.post_buffer(window, inbox);
    for (const operation of [mailbox.put_x, mailbox.get_x])
      for (const size of BOTH)
        for (const offset of [LARGE - size + 1, 2 ** 32, 2 ** 53 - 1])
          refuses("LCI_OUT_OF_BOUNDS", operation(next, address, pattern(size, 1), offset));
    const cq = lci.alloc_cq();
    assert.ok(mailbox.put(next, address, NOTHING, LARGE + 1, cq).is_posted());
    assert.match(
      until(() => lci.cq_pop(cq)).error.message,
      /put with rank \d+: mailbox 0x.* 200000/,
    );
    assert.ok(mailbox.put_x(next, address, pattern(8, 1), LARGE).confirm(false)().is_done());
    refuses("LCI_OUT_OF_BOUNDS", () => mailbox.flush(next));
    mailbox.flush(next);
    lci.barrier();
    mailbox.end_epoch(window);
    assert.equal(mailbox.wait_buffer(window).operations, 0);
    same(inbox, new Uint8Array(LARGE));
  },

  async "closing refuses, discards or keeps later puts"({ next }) {
    for (const later_puts of ["refuse", "discard", "wait"]) {
      const address = fresh();
      const window = mailbox.open_window_x(address).unit("operations")();
      const post = () =>
        BOTH.map((size) => mailbox.put_x(next, address, pattern(size, 2)).promise());
      const outcomes = (puts) =>
        Promise.all(puts.map((put) => put.then(() => "ok").catch(({ code }) => code)));
      const early = outcomes(post());
      const taker = rejects("LCI_FREED", mailbox.wait_buffer_x(window).promise());
      round_trip(next);
      lci.barrier();
      mailbox.close_window_x(window).later_puts(later_puts)();
      await taker;
      const late = outcomes(post());
      if (later_puts === "wait") {
        using again = mailbox.open_window_x(address).unit("operations")();
        for (const size of [...BOTH, ...BOTH]) {
          mailbox.post_buffer(again, new Uint8Array(size));
          same(mailbox.wait_buffer(again).buffer, pattern(size, 2));
        }
      } else refuses("LCI_FREED", () => mailbox.get(next, address, NOTHING));
      const expected = later_puts === "refuse" ? "LCI_FREED" : "ok";
      assert.deepEqual([...(await early), ...(await late)], Array(4).fill(expected));
      const { wait_buffer, get_epoch, end_epoch, rewind, close_window } = mailbox;
      for (const operation of [wait_buffer, get_epoch, end_epoch, rewind, close_window])
        refuses("LCI_FREED", () => operation(window));
      refuses("LCI_FREED", () => mailbox.post_buffer(window, NOTHING));
    }
  },

  async "a closed window's buffer is left alone, though data was on the way"({ next }) {
    const address = fresh();
    const put = mailbox.put_x(next, address, pattern(2 ** 22, 5)).promise();
    round_trip(next);
    lci.barrier();
    const [inbox, cq] = [new Uint8Array(2 ** 23), lci.alloc_cq()];
    const window = mailbox.open_window(address);
    mailbox.post_buffer(window, inbox, cq);
    mailbox.close_window(window);
    assert.equal(lci.cq_pop(cq).error.code, "LCI_FREED");
    inbox.fill(0);
    await put;
    lci.barrier();
    same(inbox, new Uint8Array(2 ** 23));
  },

  async "the catch-all takes strays, and overflow where that is allowed"({ next }) {
    const [stray, strict, lax] = [fresh(), fresh(), fresh()];
    using own = mailbox.open_window(strict);
    using _lax = mailbox.open_window_x(lax).overflow(true)();
    const puts = [stray, strict, lax].map((address) =>
      mailbox.put_x(next, address, Uint32Array.of(address)).promise(),
    );
    round_trip(next);
    lci.barrier();
    using all = mailbox.open_window_x(mailbox.CATCH_ALL, 3).unit("operations")();
    mailbox.post_buffer(all, new Uint32Array(8));
    mailbox.put(next, 2n ** 60n, Uint32Array.of(1));
    const { buffer, pieces } = mailbox.wait_buffer(all);
    assert.deepEqual([...buffer.subarray(0, 4)], [stray, lax, 1, 0]);
    assert.deepEqual(
      pieces.map(({ address }) => address),
      [stray, lax, 2n ** 60n],
    );
    mailbox.post_buffer(own, new Uint32Array(1));
    assert.equal(mailbox.wait_buffer(own).buffer[0], strict);
    await Promise.all(puts);
  },

  async "gets read the active buffer, or a completed one"({ me, next }) {
    for (const size of BOTH) {
      const address = fresh();
      const copy = new Uint8Array(size);
      const first = mailbox
        .get_x(next, address, copy)
        .size(size / 2)
        .promise();
      using window = mailbox.open_window(address);
      mailbox.post_buffer(window, pattern(size, me));
      await first;
      mailbox
        .get_x(next, address, copy, size / 2)
        .offset(size / 2)
        .timeout(60_000)();
      same(copy, pattern(size, next));
      assert.equal(mailbox.wait_buffer(window).operations, 2);
      lci.barrier();
      mailbox.get_x(next, address, copy.fill(0)).epoch(0)();
      same(copy, pattern(size, next));
      refuses("LCI_OUT_OF_BOUNDS", mailbox.get_x(next, address, copy, 1).epoch(0));
      refuses("LCI_OUT_OF_BOUNDS", mailbox.get_x(next, address, copy).epoch(1));
      refuses("LCI_LIMIT", mailbox.get_x(next, address, copy).if_no_buffer("refuse"));
      lci.barrier();
    }
  },

  async "rewinding forgets what came after an epoch"({ next }) {
    const address = fresh();
    using window = mailbox.open_window(address);
    refuses("LCI_OUT_OF_BOUNDS", () => mailbox.rewind(window));
    const cq = lci.alloc_cq();
    for (const comp of [undefined, undefined, undefined, cq])
      mailbox.post_buffer(window, new Uint8Array(2), comp);
    for (const value of [1, 2, 3]) mailbox.put(next, address, Uint8Array.of(value, value));
    mailbox.put(next, address, Uint8Array.of(4));
    lci.barrier();
    assert.deepEqual([...mailbox.rewind(window).buffer], [3, 3]);
    assert.equal(lci.cq_pop(cq).error.code, "LCI_CANCELLED");
    lci.barrier();
    const stale = rejects("LCI_CANCELLED", mailbox.put_x(next, address, pattern(2, 1)).promise());
    round_trip(next);
    lci.barrier();
    assert.deepEqual([...(await mailbox.rewind_x(window, 0).promise()).buffer], [1, 1]);
    await stale;
    assert.throws(() => mailbox.rewind(window, 1), /keeps only epochs 0;/);
    lci.barrier();
    assert.equal(mailbox.post_buffer(window, new Uint8Array(2)), 1);
    mailbox.put(next, address, Uint8Array.of(7, 7));
    assert.deepEqual(
      [0, 0].map(() => mailbox.wait_buffer(window).buffer[0]),
      [1, 7],
    );
  },

  async "what times out or is aborted while it waits never lands"({ next }) {
    const address = fresh();
    for (const operation of [mailbox.put_x, mailbox.get_x]) {
      for (const size of BOTH) {
        const post = operation(next, address, pattern(size, 1));
        refuses("LCI_TIMEOUT", post.clone().timeout(2));
        refuses("LCI_CANCELLED", post.clone().signal(AbortSignal.abort()));
        const sync = lci.alloc_sync();
        post.clone().timeout(2).comp(sync)();
        assert.equal(lci.sync_wait(sync)[0].error.code, "LCI_TIMEOUT");
        const controller = new AbortController();
        const aborted = post.signal(controller.signal).promise();
        controller.abort();
        await rejects("LCI_CANCELLED", aborted);
      }
    }
    mailbox.flush(next);
    lci.barrier();
    using window = mailbox.open_window_x(address).unit("operations")();
    mailbox.post_buffer(window, new Uint8Array(LARGE));
    refuses("LCI_TIMEOUT", mailbox.wait_buffer_x(window).timeout(2));
    await rejects("LCI_TIMEOUT", mailbox.wait_buffer_x(window).timeout(2).promise());
    lci.barrier();
    mailbox.put_x(next, address, pattern(LARGE, 9)).timeout(60_000)();
    same(mailbox.wait_buffer(window).buffer, pattern(LARGE, 9));
  },

  "unconfirmed puts keep their order, and flush waits for them"({ next }) {
    const address = fresh();
    const value = new Uint32Array(1);
    const put = mailbox.put_x(next, address, value).confirm(false);
    put();
    refuses("LCI_TIMEOUT", mailbox.flush_x(next).timeout(5));
    lci.barrier();
    using window = mailbox.open_window_x(address).placement("append")();
    mailbox.post_buffer(window, new Uint32Array(10_000));
    while (++value[0] < 10_000) put();
    mailbox.flush(next);
    assert.ok(mailbox.wait_buffer(window).buffer.every((seen, index) => seen === index));
  },

  "a buffer that was transferred away fails, and the put takes the next"({ next }) {
    const address = fresh();
    using window = mailbox.open_window(address);
    const lost = new Uint8Array(8);
    mailbox.post_buffer(window, lost);
    structuredClone(lost.buffer, { transfer: [lost.buffer] });
    mailbox.post_buffer(window, new Uint8Array(8));
    lci.barrier();
    mailbox.put(next, address, pattern(8, 1));
    refuses("LCI_INVALID_ARGUMENT", () => mailbox.wait_buffer(window));
    same(mailbox.wait_buffer(window).buffer, pattern(8, 1));
  },

  "wrong arguments throw"({ n }) {
    const address = fresh();
    using window = mailbox.open_window_x(address, 9).placement("append")();
    const detached = new Uint8Array(8);
    structuredClone(detached.buffer, { transfer: [detached.buffer] });
    for (const call of [
      mailbox.open_window_x(address),
      mailbox.open_window_x(-1),
      mailbox.open_window_x(2n ** 64n),
      mailbox.open_window_x(1, 0),
      mailbox.open_window_x(1).senders([n]),
      mailbox.open_window_x(1).senders([null]),
      mailbox.post_buffer_x(window, new Uint8Array(8)),
      mailbox.post_buffer_x(window, new ArrayBuffer(16, { maxByteLength: 32 })),
      mailbox.post_buffer_x({}, NOTHING),
      mailbox.put_x(n, 1, NOTHING),
      mailbox.put_x(0, mailbox.CATCH_ALL, NOTHING),
      mailbox.put_x(0, 0.5, NOTHING),
      mailbox.put_x(0, 1, detached),
      mailbox.put_x(0, 1, "text"),
      mailbox.put_x(0, 1, NOTHING).allow_done(false),
      mailbox.get_x(0, 1, NOTHING).size(1),
    ])
      refuses("LCI_INVALID_ARGUMENT", call);
    assert.equal(lci.register_rcomp(lci.alloc_cq()), 0, "the user's ids have shifted");
  },
});
