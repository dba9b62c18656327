// Every rank sends to the next one and receives from the one before.
import assert from "node:assert/strict";
import { inspect } from "node:util";
import * as lci from "../../src/index.ts";
import { pattern, refuses, run_cases, same, trade_regions, until } from "../support/kit.ts";

const LARGEST_MIB = Number(process.env.LCI_TEST_LARGEST_MIB ?? 64);
const SIZES = [0, 1, 39, 40, 41, 255, 256, 257, 65535, 65536, 65537, 300_001];
const is_network = (rank) => lci.get_route(rank) !== "shm";
const is_ucx_tcp = (rank) => lci.get_route(rank) === "ucx:tcp";
const can_read = (rank) => is_network(rank) && !is_ucx_tcp(rank);
/** Software routes send puts and gets as messages, but for gets on ofi:shm. */
const has_rma = (rank) =>
  /^(ofi:shm|ofi:verbs|ucx:rc)/.test(lci.get_route(rank)) ||
  (lci.get_route(rank).startsWith("ofi") && process.env.LCI_OFI_STRICT === "1");
const EMPTY = new Uint8Array(0);

// Set before any backend loads.
const listeners = ["SIGHUP", "SIGINT"].map((signal) => [
  signal,
  new Promise((resolve) => process.once(signal, resolve)),
]);

class Recorder extends lci.Comp {
  seen = [];
  signal(status) {
    this.seen.push(status);
  }
}

/** Waits for a status, which must be a success with these fields. */
const expecting = (next_status) => (fields) => {
  const status = next_status();
  assert.ifError(status.error);
  for (const [name, value] of Object.entries(fields)) {
    if (name === "bytes") same(status.buffer, value);
    else if (status[name] !== value)
      assert.fail(`${name} is ${inspect(status[name])}, not ${inspect(value)}`);
  }
};

/** Each kind of completion object, with a check of its next signal. A counter keeps no status. */
function every_comp() {
  const [sync, cq, counter, own] = [
    lci.alloc_sync(),
    lci.alloc_cq(),
    lci.alloc_counter(),
    new Recorder(),
  ];
  const handled = [];
  let counted = 0;
  return [
    [sync, expecting(() => lci.sync_wait(sync)[0])],
    [cq, expecting(() => until(() => lci.cq_pop(cq)))],
    [
      lci.alloc_handler((status) => handled.push(status)),
      expecting(() => until(() => handled.shift())),
    ],
    [own, expecting(() => until(() => own.seen.shift()))],
    [
      counter,
      () => {
        until(() => lci.counter_get(counter) > counted);
        assert.equal(lci.counter_get(counter), ++counted);
      },
    ],
  ];
}

function posted(builder, comp) {
  assert.ok(builder.comp(comp).allow_done(false).allow_retry(false)().is_posted());
}

function exchange({ me, next, prev }, size, receive_first, tune = (send) => send) {
  const sync = lci.alloc_sync_x().threshold(2)();
  const inbox = new Uint8Array(size + 6);
  const receive = lci.post_recv_x(prev, inbox.subarray(3, 3 + size), 5);
  const send = tune(lci.post_send_x(next, pattern(size + 1, me), 5).offset(1));
  posted(receive_first ? receive : send, sync);
  if (receive_first) lci.barrier();
  else assert.equal(until(() => lci.probe(prev, 5)).size, size);
  posted(receive_first ? send : receive, sync);
  for (const status of lci.sync_wait(sync))
    assert.deepEqual([status.error, status.size, status.tag], [undefined, size, 5]);
  same(inbox.subarray(3, 3 + size), pattern(size + 1, prev).subarray(1), `${size} bytes`);
  assert.deepEqual([...inbox.subarray(0, 3), ...inbox.subarray(3 + size)], [0, 0, 0, 0, 0, 0]);
}

await run_cases({
  sizes(ring) {
    for (const size of SIZES)
      for (const receive_first of [true, false]) exchange(ring, size, receive_first);
    const { chunked } = lci.get_stats();
    exchange(ring, (ring.n <= 2 ? LARGEST_MIB : 1) * 2 ** 20, true);
    assert.equal(lci.get_stats().chunked > chunked, is_ucx_tcp(ring.prev));
  },

  protocols_by_hand(ring) {
    for (const protocol of ["inject", "eager", "rendezvous"]) {
      const before = lci.get_stats()[protocol];
      for (const size of [0, 100]) {
        exchange(ring, size, false, (send) => send.protocol(protocol));
        exchange(ring, size, false, (send) => send.protocol(protocol).synchronous(true));
        exchange(ring, size, false, (send) => send.protocol(protocol).comp_semantic("network"));
      }
      assert.equal(lci.get_stats()[protocol], before + 6);
    }
  },

  every_primitive_with_every_comp({ me, next, prev }) {
    const before = lci.get_stats();
    for (const window of [new Uint8Array(300_008), lci.alloc_memory(300_008)]) {
      const { mr, rmr } = trade_regions(window, prev, next);
      const [locals, remotes] = [every_comp(), every_comp()];
      for (const [index, [comp, ended]] of locals.entries()) {
        const [remote, signalled] = remotes[index];
        const id = lci.register_rcomp(remote);
        for (const size of [0, 8, 5000, 300_001]) {
          const [mine, theirs, inbox] = [
            pattern(size, me + index),
            pattern(size, prev + index),
            new Uint8Array(size),
          ];
          const post = (builder, fields) => {
            const user_context = {};
            posted(builder.user_context(user_context), comp);
            ended({ rank: next, size, user_context, ...fields });
          };
          posted(lci.post_recv_x(prev, inbox, 4).user_context(theirs), remote);
          post(lci.post_send_x(next, mine, 4), { tag: 4, buffer: mine });
          signalled({ rank: prev, size, tag: 4, buffer: inbox, user_context: theirs });
          same(inbox, theirs, "send");
          // A receive and an active message may signal one object in either order.
          lci.barrier();
          post(lci.post_am_x(next, mine, id).tag(2n ** 63n), { tag: 2n ** 63n, buffer: mine });
          signalled({ rank: prev, size, tag: 2n ** 63n, bytes: theirs });
          lci.barrier();
          post(lci.post_put_x(next, mine, rmr, 3).remote_comp(id).tag(6), { buffer: mine });
          signalled({ rank: prev, size, tag: 6 });
          same(window.subarray(3, 3 + size), theirs, "put");
          lci.flush(next);
          lci.barrier();
          post(lci.post_get_x(next, inbox, rmr, 3).remote_comp(id).tag(7), { buffer: inbox });
          signalled({ rank: prev, size, tag: 7 });
          same(inbox, mine, "get");
          lci.barrier();
        }
        const first_word = Buffer.concat([Buffer.alloc(3), pattern(5, me + index)]);
        posted(lci.post_atomic_x(next, "or", 0, rmr).user_context(index), comp);
        ended({ rank: next, user_context: index, value: first_word.readBigUInt64LE() });
        lci.barrier();
      }
      lci.deregister_memory(mr);
    }
    const { rma, direct } = lci.get_stats();
    assert.deepEqual(
      [rma > before.rma, direct > before.direct],
      [has_rma(next), !is_network(next)],
    );
  },

  atomics_fence_and_flush({ next, prev }) {
    for (const window of [new Uint8Array(64), lci.alloc_memory(64)]) {
      const { mr, rmr } = trade_regions(window, prev, next);
      const steps = [
        ["add", 12, 0],
        ["and", 6, 12],
        ["or", 3, 4],
        ["xor", 2, 7],
        ["swap", 9, 5],
        ["add", -1, 9],
        ["or", 0, 8],
      ];
      for (const [op, operand, old] of steps) {
        assert.equal(lci.post_atomic(next, op, operand, rmr).value, BigInt(old));
        assert.equal(lci.post_atomic_x(next, op, operand, rmr, 8).width(32)().value, old);
      }
      assert.equal(lci.post_atomic_x(next, "cswap", 1, rmr).compare(7)().value, 8n);
      assert.equal(lci.post_atomic_x(next, "cswap", 2, rmr).compare(8)().value, 8n);
      const counter = lci.alloc_counter();
      for (let value = 1; value <= 50; value++) {
        posted(lci.post_put_x(next, Uint8Array.of(value), rmr, 20), counter);
        lci.fence(next);
      }
      lci.flush(next);
      lci.barrier();
      assert.deepEqual([window[0], window[8], window[12], window[20]], [2, 8, 0, 50]);
      refuses("LCI_OUT_OF_BOUNDS", () => lci.post_put(next, new Uint8Array(8), rmr, 57));
      refuses("LCI_INVALID_ARGUMENT", () => lci.post_atomic(next, "add", 1, rmr, 4));
      if (next !== prev) refuses("LCI_OUT_OF_BOUNDS", () => lci.post_get(prev, EMPTY, rmr));
      lci.deregister_memory(mr);
    }
  },

  order_across_sizes({ next, prev }) {
    const [counter, cq] = [lci.alloc_counter(), lci.alloc_cq()];
    const id = lci.register_rcomp(cq);
    const size_of = (i) => SIZES[(i * 7) % (SIZES.length - 1)];
    for (let i = 0; i < 300; i++) {
      posted(lci.post_send_x(next, pattern(size_of(i), i), i), counter);
      posted(lci.post_am_x(next, pattern(size_of(i), i), id).tag(i), counter);
    }
    for (let i = 0; i < 300; i++) {
      for (const status of [lci.post_recv(prev, null, lci.ANY_TAG), until(() => lci.cq_pop(cq))]) {
        assert.equal(status.tag, i);
        same(status.buffer, pattern(size_of(i), i));
      }
    }
    lci.wait_drained();
    assert.equal(lci.counter_get(counter), 600);
  },

  truncation({ me, next, prev }) {
    for (const size of [20, 5000, 100_000]) {
      const [sync, inbox] = [lci.alloc_sync(), new Uint8Array(30)];
      posted(lci.post_send_x(next, pattern(size, me)), sync);
      refuses("LCI_TRUNCATED", () => lci.post_recv_x(prev, inbox).offset(10).size(10)());
      assert.equal(lci.sync_wait(sync)[0].error, undefined);
      assert.ok(inbox.every((byte, i) => (byte !== 0) === (i >= 10 && i < 20)));
    }
  },

  retry_and_backlog({ next, prev }) {
    const [counter, word] = [lci.alloc_counter(), new Int32Array(1)];
    const send = lci.post_send_x(next, word).comp(counter);
    let status = send();
    for (; !status.is_retry(); status = send.tag(++word[0])())
      assert.ok(status.is_done() && word[0] < 100_000);
    assert.match(status.reason, /transport_full|no_credit/);
    const total = 20_000;
    for (let i = word[0]; i < total; i++)
      assert.ok(
        !lci.post_send_x(next, Int32Array.of(i), i, counter).allow_retry(false)().is_retry(),
      );
    for (let i = 0; i < total; i++)
      assert.deepEqual([lci.post_recv(prev, word, lci.ANY_TAG).tag, word[0]], [i, i]);
    lci.wait_drained();
  },

  async cancel_timeout_and_promises({ me, next, prev }) {
    const cq = lci.alloc_cq();
    const receiving = lci.post_recv(prev, EMPTY, 8, cq);
    assert.deepEqual(
      [lci.cancel(receiving), lci.cancel(receiving), lci.cq_pop(cq).error.code],
      [true, false, "LCI_CANCELLED"],
    );
    refuses("LCI_TIMEOUT", () => lci.post_recv_x(prev, EMPTY, 8).timeout(5)());
    await assert.rejects(lci.post_recv_x(prev, EMPTY, 8).signal(AbortSignal.timeout(5)).promise(), {
      code: "LCI_CANCELLED",
    });
    await lci.barrier_x().promise();
    const [got] = await Promise.all([
      lci.post_comm_x("in", prev, null).tag(8).promise(),
      lci.post_comm_x("out", next, pattern(90_000, me)).tag(8).promise(),
    ]);
    same(got.buffer, pattern(90_000, prev));
  },

  late_resources_and_packets({ me, next, prev }) {
    const counter = lci.alloc_counter();
    posted(lci.post_am_x(next, pattern(9, me), 0xfffffffe), counter);
    posted(lci.post_send_x(next, pattern(9, me), 3).remote_device(1), counter);
    lci.barrier();
    const cq = lci.alloc_cq_x().zero_copy_am(true)();
    lci.register_rcomp_x(cq).rcomp(0xfffffffe)();
    const message = until(() => lci.cq_pop(cq));
    same(message.buffer, pattern(9, prev));
    message.release();
    const pool = lci.alloc_packet_pool_x().npackets(1).packet_size(2048)();
    const device = lci.alloc_device_x().packet_pool(pool).single_copy(false)();
    same(lci.post_recv(prev, null, 3).buffer, pattern(9, prev));
    const take = lci.get_upacket_x().packet_pool(pool);
    const packet = take();
    assert.equal(take(), null);
    packet.set(pattern(2048, me));
    lci.post_send_x(next, packet).device(device)();
    same(lci.post_recv(prev, null).buffer, pattern(2048, prev));
    lci.put_upacket(until(take));
    exchange({ me, next, prev }, 300_001, false, (send) => send.device(device));
    assert.equal(lci.get_stats_x().device(device)().chunked, can_read(prev) ? 0 : 1);
    lci.wait_drained();
    lci.barrier();
    lci.free_device(device);
    refuses("LCI_FREED", () => lci.post_send_x(next, EMPTY).device(device)());
  },

  bad_input(ring) {
    const detached = new Uint8Array(8);
    structuredClone(detached.buffer, { transfer: [detached.buffer] });
    const shrinkable = new Uint8Array(new ArrayBuffer(8, { maxByteLength: 16 }));
    const send = () => lci.post_send_x(0, new Uint8Array(300));
    const builders = [
      ...[-1, ring.n, 0.5, Number.NaN, lci.ANY_SOURCE].map((rank) => send().rank(rank)),
      ...[-1, 2 ** 53, 2n ** 64n, "7", lci.ANY_TAG].map((tag) => send().tag(tag)),
      ...[detached, shrinkable, null, "text"].map((buffer) => send().buffer(buffer)),
      send().offset(301),
      send().size(301),
      send().protocol("inject"),
      send().comp({}),
      lci.unpack_rmr_x(new Uint8Array(100)),
    ];
    for (const builder of builders) refuses("LCI_INVALID_ARGUMENT", builder);
    exchange(ring, 8, true);
  },

  a_throwing_handler_loses_nothing({ next }) {
    const [seen, errors] = [[], []];
    const id = lci.register_rcomp(
      lci.alloc_handler(({ tag }) => {
        seen.push(tag);
        if (tag === 1) throw new Error("mine");
      }),
    );
    const counter = lci.alloc_counter();
    for (const tag of [0, 1, 2])
      lci.post_am_x(next, EMPTY, id, counter).tag(tag).allow_retry(false)();
    while (seen.length < 3 || errors.length === 0) {
      try {
        lci.progress();
      } catch (error) {
        errors.push(error.message);
      }
    }
    assert.deepEqual([seen, errors], [[0, 1, 2], ["mine"]]);
  },

  a_pool_of_ones_own({ me, next, prev }) {
    let taken = 0;
    class Counting extends lci.PacketPool {
      get() {
        taken++;
        return super.get();
      }
    }
    const pool = new Counting({ npackets: 2 });
    exchange({ me, next, prev }, 2000, true, (send) => send.packet_pool(pool));
    assert.equal(taken > 0, is_network(next));
  },

  async signals_and_traps_survive() {
    // Node does not stay alive for a signal.
    const alive = setTimeout(() => {}, 60_000);
    for (const [signal, heard] of listeners) {
      process.kill(process.pid, signal);
      await heard;
    }
    clearTimeout(alive);
    // One exported function, which loads from beyond its memory.
    const code =
      "0061736d010000000105016000017f030201000503010001070501016600000a0b0109004180800828020" +
      "00b";
    const { f } = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(code, "hex")))
      .exports;
    assert.throws(f, WebAssembly.RuntimeError);
  },
});
