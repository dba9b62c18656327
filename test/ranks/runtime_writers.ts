// What task runtimes and ported MPI codes use of posts: pieces, masks, allocators and the like.
import assert from "node:assert/strict";
import { inspect } from "node:util";
import * as lci from "../../src/index.ts";
import {
  detach,
  pattern,
  pause,
  refuses,
  rejects,
  run_cases,
  same,
  trade_regions,
  until,
} from "../support/kit.ts";

const BYTE = new Uint8Array(1);
const INVALID = "LCI_INVALID_ARGUMENT";

/** The bytes that a layout selects, by a plain loop. */
function selected(bytes, offset, { count, size, stride }) {
  return Uint8Array.from(
    { length: count * size },
    (_, at) => bytes[offset + Math.floor(at / size) * stride + (at % size)],
  );
}

function with_regions(size, { next, prev }, use) {
  for (const is_allocated of [false, true]) {
    const memory = is_allocated ? lci.alloc_memory(size) : new Uint8Array(size);
    const { mr, rmr } = trade_regions(memory, prev, next);
    use(memory, rmr);
    lci.barrier();
    lci.deregister_memory(mr);
    if (is_allocated) lci.free_memory(memory);
  }
}

function settle(rank) {
  lci.flush(rank);
  lci.barrier();
}

await run_cases({
  async "each end of a message has its own layout"({ me, next, prev }) {
    for (const [count, size] of [
      [0, 8],
      [6, 4],
      [100, 8],
      [50, 16],
      [6, 7],
      [20_000, 8],
    ]) {
      const [out, into] = [
        { count, size, stride: size + 5 },
        { count: count / 2, size: 2 * size, stride: 3 * size },
      ];
      const target = new Uint8Array(9 + count * size * 2);
      const received = lci.post_recv_x(prev, target).offset(9).strided(into).promise();
      const source = pattern(3 + count * out.stride, me);
      assert.equal(lci.post_send_x(next, source).offset(3).strided(out)().buffer, source);
      const status = await received;
      assert.deepEqual([status.buffer === target, status.size], [true, count * size]);
      same(selected(target, 9, into), selected(pattern(source.length, prev), 3, out));
      assert.equal(target.filter(Boolean).length, count * size);
    }
  },

  "a list of buffers is one message, and a short or long one fills it from the start"({ me }) {
    const data = pattern(30, 1);
    const parts = [data.subarray(0, 3), new Float32Array(0), data.slice(3).buffer];
    for (const room of [
      [10, 20],
      [25, 25],
      [4, 4],
    ]) {
      lci.post_send(me, parts);
      const list = room.map((size) => new Uint8Array(size));
      if (room[0] === 4) refuses("LCI_TRUNCATED", () => lci.post_recv(me, list));
      else assert.equal(lci.post_recv(me, list).size, 30);
      same(Buffer.concat(list).subarray(0, 30), data.subarray(0, room[0] + room[1]));
    }
    using queue = lci.alloc_cq();
    lci.post_am(me, parts, lci.register_rcomp(queue));
    same(until(() => lci.cq_pop(queue)).buffer, data);
  },

  async "pieces that do not fit are refused, and those of a failed receive are left alone"({ me }) {
    const data = new Uint8Array(16);
    refuses(INVALID, lci.post_send_x(me, data).strided({ count: 3, size: 4, stride: 7 }));
    refuses(INVALID, lci.post_recv_x(me, data).strided({ count: 2, size: 4, stride: 3 }));
    refuses(INVALID, lci.post_recv_x(me, null).strided({ count: 1, size: 1, stride: 1 }));
    refuses(INVALID, lci.post_send_x(me, [data, 5]));
    refuses(INVALID, lci.post_send_x(me, [data]).offset(1));
    refuses("LCI_TIMEOUT", lci.post_recv_x(me, [data]).timeout(1));
    const moved = new Uint8Array(4);
    const received = lci.post_recv_x(me, [moved]).promise();
    const memory = detach(moved);
    lci.post_send(me, pattern(4, 1));
    await rejects(INVALID, received);
    assert.ok(!memory.some(Boolean) && !data.some(Boolean));
  },

  "puts and gets have a layout at each end"(place) {
    const { me, next, prev } = place;
    const [local, remote] = [
      { count: 40, size: 6, stride: 9 },
      { count: 30, size: 8, stride: 20 },
    ];
    using queue = lci.alloc_cq();
    const id = lci.register_rcomp(queue);
    with_regions(600, place, (memory, rmr) => {
      const put = lci
        .post_put_x(next, pattern(400, me), rmr, 4)
        .strided(local)
        .remote_strided(remote);
      assert.equal(put.remote_comp(id)().size, 240);
      until(() => lci.cq_pop(queue));
      same(selected(memory, 4, remote), selected(pattern(400, prev), 0, local));
      assert.equal(memory.filter(Boolean).length, 240);
      const back = new Uint8Array(400);
      lci.post_get_x(next, back, rmr, 4).strided(local).remote_strided(remote)();
      same(selected(back, 0, local), selected(pattern(400, me), 0, local));
      refuses("LCI_OUT_OF_BOUNDS", put.remote_disp(13));
      refuses(INVALID, put.remote_disp(0).remote_strided({ ...remote, count: 29 }));
    });
  },

  async "a tag mask keeps the order of posting, in every kind of engine"({ me }) {
    class Own extends lci.MatchingEngine {}
    const linear = lci.alloc_matching_engine_x().matching_engine_type("queue")();
    for (const engine of [lci.alloc_matching_engine(), linear, new Own()]) {
      const send = (tag) => lci.post_send_x(me, BYTE, tag).matching_engine(engine)();
      const receive = (tag, mask) =>
        lci.post_recv_x(me, BYTE, tag).matching_engine(engine).tag_mask(mask);
      const high = 0xffn << 56n;
      const posted = [
        receive(0x12),
        receive(0x1f, 0xf0),
        receive(0x13),
        receive(1n << 56n, high),
      ].map((post) => post.promise());
      const probing = lci
        .probe_x(lci.ANY_SOURCE, 0x20)
        .tag_mask(0xf0)
        .matching_engine(engine)
        .promise();
      const tags = [0x12, 0x13, 0x13, (1n << 56n) + 5n];
      for (const tag of [0x27, 0x28, ...tags]) send(tag);
      assert.deepEqual(
        (await Promise.all(posted)).map(({ tag }) => tag),
        tags,
      );
      assert.equal((await probing).tag, 0x27);
      assert.deepEqual([receive(0, 1)().tag, receive(0, 0)().tag], [0x28, 0x27]);
      lci.free_matching_engine(engine);
    }
  },

  async "NULL_RANK is done at once"() {
    const data = pattern(8, 1);
    using queue = lci.alloc_cq();
    for (const status of [
      lci.post_send(lci.NULL_RANK, data),
      lci.post_recv(lci.NULL_RANK, data, 0, queue),
      await lci.post_am_x(lci.NULL_RANK, data, 0).promise(),
      lci.probe(lci.NULL_RANK),
    ])
      assert.deepEqual([status.is_done(), status.rank, status.size], [true, lci.NULL_RANK, 0]);
    assert.ok(
      lci.post_send_x(lci.NULL_RANK, lci.get_upacket(), 0, queue).allow_done(false)().is_posted(),
    );
    assert.equal(lci.cq_pop(queue).rank, lci.NULL_RANK);
    assert.equal(lci.get_default_packet_pool()._in_use(), 0);
    assert.equal(await lci.recv_value(lci.NULL_RANK), undefined);
    same(data, pattern(8, 1));
    refuses(INVALID, () => lci.get_route(lci.NULL_RANK));
  },

  async "sendrecv shifts round a ring, in place too"({ me, next, prev }) {
    for (const size of [8, 300_000]) {
      const data = pattern(size, me);
      same(lci.sendrecv(next, data, prev, null, 3).buffer, pattern(size, prev));
      await lci.sendrecv_x(next, data, prev, data, 4).recv_tag(lci.ANY_TAG).promise();
      same(data, pattern(size, prev));
    }
    assert.equal(lci.sendrecv(lci.NULL_RANK, BYTE, lci.NULL_RANK, null).size, 0);
    refuses(INVALID, () => lci.sendrecv(99, BYTE, me, BYTE));
    refuses(
      "LCI_TIMEOUT",
      lci.sendrecv_x(me, pattern(300_000, 1), me, BYTE, 5).recv_tag(6).timeout(5),
    );
    assert.doesNotMatch(lci.dump_state(), /unmatched receive/);
  },

  "COMP_NULL_RETRY answers done or retry"({ me, next, prev }) {
    const at_once = (post) => {
      const status = post.comp(lci.COMP_NULL_RETRY)();
      assert.ok(!status.is_posted());
      return status;
    };
    assert.ok(at_once(lci.post_recv_x(prev, BYTE, 1)).is_retry());
    assert.ok(lci.test_drained());
    lci.barrier();
    for (const size of [8, 5000, 300_000]) {
      const data = pattern(size, me);
      until(() => at_once(lci.post_send_x(next, data, 2)));
      data.fill(0);
      const receive = lci.post_recv_x(prev, data, 2);
      if (size > 65536) refuses(INVALID, () => until(() => at_once(receive)));
      same(
        (size > 65536 ? receive.comp(null)() : until(() => at_once(receive))).buffer,
        pattern(size, prev),
      );
    }
    until(lci.test_drained);
    refuses(INVALID, () => lci.register_rcomp(lci.COMP_NULL_RETRY));
  },

  async "an allocator supplies the memory of messages, and its faults spoil one each"({
    me,
    next,
    prev,
  }) {
    const given = [];
    using queue = lci.alloc_cq();
    const id = lci.register_rcomp(queue);
    const wrong = {
      11: () => assert.fail("no room"),
      12: () => new Uint8Array(2),
      70001: () => null,
    };
    lci.set_allocator((size) =>
      size in wrong ? wrong[size]() : given[given.push(new Uint8Array(size + 3)) - 1],
    );
    lci.barrier();
    for (const size of [11, 12, 70_001, 0, 100, 300_000]) {
      for (const is_active of [true, false]) {
        const sent = (
          is_active
            ? lci.post_am_x(next, pattern(size, me), id)
            : lci.post_send_x(next, pattern(size, me))
        ).promise();
        if (!is_active) lci.post_recv_x(prev, null, 0, queue).allow_done(false)();
        const status = await lci.cq_pop_x(queue).promise();
        await sent;
        if (size in wrong) assert.match(status.error.message, new RegExp(`for ${size} bytes`));
        else
          assert.deepEqual(
            [status.buffer.buffer === given.pop().buffer, status.buffer],
            [true, pattern(size, prev)],
          );
        lci.barrier();
      }
    }
    await Promise.all([lci.send_value(next, pattern(50_000, 1)), lci.recv_value(prev)]);
    assert.equal(given.length, 0);
    lci.post_send(me, new Uint8Array(11));
    until(() => lci.probe(me));
    refuses(INVALID, () => lci.post_recv(me, null));
    lci.set_allocator(null);
    assert.equal(lci.get_stats().unexpected_bytes >> 10, 0);
  },

  "atomics find minima and maxima, and work on floats"(place) {
    const { next } = place;
    with_regions(32, place, (_, rmr) => {
      const old = (op, operand, at, options = {}) =>
        Object.entries(options).reduce(
          (post, [key, value]) => post[key](value),
          lci.post_atomic_x(next, op, operand, rmr, at),
        )().value;
      assert.deepEqual(
        [
          old("max", 5, 0),
          old("min", 2n ** 63n, 0),
          old("min", -1, 0, { signed: true }),
          old("max", 0, 0, { signed: true }),
        ],
        [0n, 5n, 5n, -1n],
      );
      for (const [width, at] of [
        [32, 8],
        [64, 16],
      ]) {
        const float = { float: true, width };
        const olds = [
          ["add", 1.5],
          ["min", -0.25],
          ["max", -3],
          ["swap", 2],
          ["max", NaN],
          ["add", 0],
        ].map(([op, operand]) => old(op, operand, at, float));
        assert.deepEqual(olds, [0, 1.5, -0.25, -0.25, 2, NaN]);
      }
      refuses(INVALID, () => old("xor", 1, 16, { float: true }));
      refuses(INVALID, () => old("add", 0.5, 0));
      refuses(INVALID, () => old("min", -1, 0));
    });
  },

  "an accumulate changes every element"(place) {
    const { next } = place;
    with_regions(8 * 20_001, place, (memory, rmr) => {
      for (const [Type, length, number] of [
        [Float64Array, 20_000, Number],
        [Int32Array, 5, Number],
        [BigInt64Array, 9, BigInt],
      ]) {
        memory.fill(0);
        lci.barrier();
        const ramp = Type.from({ length }, (_, at) => number(at - 2));
        for (const op of ["add", "add", "max"])
          assert.equal(lci.post_accumulate(next, op, ramp, rmr, 8).size, ramp.byteLength);
        settle(next);
        assert.deepEqual(
          new Type(memory.slice(8).buffer, 0, length),
          ramp.map((value) => (value < 0 ? value : value + value)),
        );
      }
      refuses(INVALID, () => lci.post_accumulate(next, "add", new Float64Array(1), rmr, 4));
      refuses(INVALID, () => lci.post_accumulate(next, "add", BYTE, rmr));
      refuses("LCI_OUT_OF_BOUNDS", () =>
        lci.post_accumulate(next, "add", new Float64Array(20_002), rmr),
      );
    });
  },

  "an accumulate that runs out of time is still applied whole"({ me, next, prev }) {
    const sums = new Float64Array(40_000);
    const { mr, rmr } = trade_regions(sums, prev, next);
    lci.barrier();
    if (me === 1) pause(400);
    try {
      lci
        .post_accumulate_x(
          next,
          "add",
          sums.map(() => 1),
          rmr,
        )
        .timeout(20)();
    } catch (error) {
      assert.match(error.message, /may still take effect/);
    }
    lci.wait_drained();
    settle(next);
    assert.ok(sums.every((sum) => sum === 1));
    lci.deregister_memory(mr);
  },

  "pieces give their packets back, and a shared queue asks the allocator once"({ me }) {
    lci.post_send_x(me, lci.get_upacket()).strided({ count: 2, size: 1, stride: 4 })();
    until(() => lci.get_default_packet_pool()._in_use() === 0 && lci.probe(me));
    const given = [];
    lci.set_allocator((size) => given[given.push(new Uint8Array(size)) - 1]);
    using queue = lci.alloc_cq_x().shared(true)();
    lci.post_recv_x(me, null, 0, queue).allow_done(false)();
    assert.deepEqual([lci.cq_pop(queue).buffer === given[0], given.length], [true, 1]);
    lci.set_allocator(null);
  },

  "names show in errors, dumps and console.log"({ me }) {
    const context = {};
    const device = lci.alloc_device_x().name("halo").user_context(context)();
    const queue = lci.alloc_cq_x().name("results")();
    assert.deepEqual(
      [device.get_attr_name(), device.get_attr_user_context() === context, queue.get_attr().name],
      ["halo", true, "results"],
    );
    const receive = lci.post_recv_x(me, BYTE, 7, queue).device(device);
    assert.match(
      inspect(receive),
      /^post_recv_x\(rank: \d, .*tag: 7, comp: \[CompletionQueue "results"\]/,
    );
    assert.match(inspect(device), /^Device "halo" \{/);
    receive();
    assert.match(lci.dump_state(), /tag 7 \(device "halo", comp "results"\)/);
    lci.free_device(device);
    assert.match(lci.cq_pop(queue).error.message, /device "halo"/);
    lci.free_cq(queue);
    assert.throws(() => lci.cq_pop(queue), /the completion object "results" has been freed/);
  },

  async "limits, reserved ids and probes of values"({ me }) {
    const runtime = lci.get_g_runtime();
    lci.post_send(me, BYTE, runtime.get_attr_max_tag());
    assert.equal(lci.post_recv(me, BYTE, lci.ANY_TAG).tag, runtime.get_attr().max_tag);
    using counter = lci.alloc_counter();
    const first = lci.reserve_rcomps(10);
    assert.equal(lci.register_rcomp(counter), first + 10);
    for (const id of [first + 9, runtime.get_attr_max_rcomp()])
      lci.post_am(me, BYTE, lci.register_rcomp_x(counter).rcomp(id)());
    until(() => lci.counter_get(counter) === 2);
    refuses("LCI_LIMIT", () => lci.reserve_rcomps(2 ** 19));
    assert.ok(lci.probe_value(me, 4).is_retry());
    await lci.send_value(me, { a: 1 }, 4);
    assert.equal((await lci.probe_value_x(lci.ANY_SOURCE, lci.ANY_TAG).promise()).tag, 4);
    assert.deepEqual(await lci.recv_value(me, 4), { a: 1 });
  },
});
