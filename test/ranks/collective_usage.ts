// Element types and operations, the ways to wait, teams, and calls that are wrong or disagree.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { refuses, run_cases, until } from "../support/kit.ts";

const LARGE = 100_000;
const range = (n) => [...Array(n).keys()];
const doubles = (length, value = 0) => new Float64Array(length).fill(value);

const TYPES = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  BigInt64Array,
  BigUint64Array,
  // Node 20 lacks it, and all ranks must use the same types.
  ...(process.versions.bun && !process.env.LCI_TEST_RUNTIMES ? [Float16Array] : []),
  Float32Array,
  Float64Array,
];
const truth = (like, is_true) => (typeof like === "bigint" ? BigInt(is_true) : Number(is_true));
const is_set = (value) => Number(value) !== 0;
const FORMULAS = {
  sum: (a, b) => a + b,
  prod: (a, b) => (Number.isInteger(a * b) && Math.abs(a * b) > 2 ** 53 ? Math.imul(a, b) : a * b),
  min: (a, b) => (typeof a === "number" ? Math.min(a, b) : a - b < 0 ? a : b),
  max: (a, b) => (typeof a === "number" ? Math.max(a, b) : a - b > 0 ? a : b),
  land: (a, b) => truth(a, is_set(a) && is_set(b)),
  lor: (a, b) => truth(a, is_set(a) || is_set(b)),
  band: (a, b) => a & b,
  bor: (a, b) => a | b,
  bxor: (a, b) => a ^ b,
};

/** Integers that overflow, and floats whose sums and products are exact in any order. */
function elements(Type, rank) {
  const bits = range(131).map((i) => (i % 7 === rank ? 0 : Math.imul(i + 977 * rank, 2654435761)));
  if (Type.name.startsWith("Big")) return Type.from(bits, (x) => BigInt(x) * 0x1234567891n);
  if (Type === Uint8ClampedArray) return Type.from(bits, (x) => x >>> 25);
  if (!Type.name.startsWith("Float")) return Type.from(bits);
  const floats = Type.from(bits, (x) => (x >> 29) / 2);
  floats.set([rank === 1 ? Number.NaN : 1, rank === 1 ? -0 : 0, rank === 1 ? 0 : -0, Infinity]);
  return floats;
}

function expect_team_works({ me, n }) {
  const total = Int32Array.of(me + 1);
  lci.allreduce(total, total);
  assert.equal(total[0], (n * (n + 1)) / 2);
}

/** The call must fail on every rank, and leave the team fit for the next. */
function all_refuse(ring, call, message = /./) {
  assert.throws(call, { code: "LCI_INVALID_ARGUMENT", message }, String(call));
  expect_team_works(ring);
}

function expect_nothing_pending() {
  lci.barrier();
  until(() => lci.dump_state().endsWith("nothing is pending"));
}

await run_cases({
  "a repeated call still checks its arguments"({ n }) {
    const [send, recv] = [Float64Array.of(1), new Float64Array(1)];
    for (let round = 0; round < 20; round++) assert.equal(lci.allreduce(send, recv).buffer[0], n);
    assert.equal(lci.allreduce(send, recv, "max").buffer[0], 1);
    for (const wrong of [new Float32Array(2), new Float64Array(2), null])
      assert.throws(() => lci.allreduce(send, wrong, "max"), { code: "LCI_INVALID_ARGUMENT" });
    assert.equal(lci.allreduce(send, send, "max").buffer, send);
  },

  "every type with every operation"({ me, n }) {
    for (const Type of TYPES) {
      for (const [name, formula] of Object.entries(FORMULAS)) {
        const [send, recv] = [elements(Type, me), new Type(131)];
        if (name[0] === "b" && Type.name.startsWith("Float")) {
          refuses("LCI_INVALID_ARGUMENT", () => lci.allreduce(send, recv, name));
          continue;
        }
        const serial = (ranks) =>
          range(ranks)
            .map((rank) => elements(Type, rank))
            .reduce((all, next) => all.map((value, i) => formula(value, next[i])));
        for (const op of [name, formula]) {
          lci.allreduce(send, recv, op);
          assert.deepEqual([...recv], [...serial(n)], `${Type.name} ${name}`);
        }
        lci.scan(send, recv, name);
        const alone = name[0] === "l" ? send.map((value) => formula(value, value)) : send;
        assert.deepEqual([...recv], [...(me === 0 ? alone : serial(me + 1))], `scan ${name}`);
      }
    }
  },

  "any buffer can be moved"({ me, n }) {
    for (const wrap of [(b) => b, (b) => new DataView(b), (b) => Buffer.from(b)]) {
      const [own, all] = [Uint8Array.of(me, 9), new Uint8Array(new SharedArrayBuffer(2 * n))];
      lci.allgather(wrap(own.buffer), wrap(all.buffer));
      assert.deepEqual(
        [...all],
        range(n).flatMap((rank) => [rank, 9]),
      );
      lci.broadcast(wrap(new ArrayBuffer(0)));
    }
  },

  "an array that has grown since the last call counts in full"({ n }) {
    const memory = new SharedArrayBuffer(8, { maxByteLength: 16 });
    const array = new Int32Array(memory);
    lci.allreduce(array, array);
    memory.grow(16);
    lci.allreduce(array.fill(1), array);
    assert.deepEqual([...array], [n, n, n, n]);
  },

  async "a barrier lets nobody through early"({ me, n }) {
    for (const late of range(n)) {
      if (me === late) await new Promise((resolve) => setTimeout(resolve, 20));
      const entered = Date.now();
      lci.barrier();
      const left = Date.now();
      assert.ok(left >= Math.max(...(await lci.allgather_value(entered))));
    }
  },

  async "many are in flight, in all three forms, on two devices"({ me, n }) {
    using cq = lci.alloc_cq();
    using device = lci.alloc_device();
    const arrays = range(300).map((index) => doubles(index % 50 === 0 ? LARGE : 3, me + index));
    const builder = lci.allreduce_x().op("max").allow_done(false).comp(cq);
    const promises = [];
    for (const [index, array] of arrays.entries()) {
      builder.send(array).recv(array).user_context(index);
      builder.device(index % 4 === 0 ? device : undefined);
      if (index % 3 === 0) assert.ok(builder().is_posted());
      else if (index % 3 === 1) promises.push(builder.promise());
      else assert.ok(builder.clone().comp(lci.COMP_NULL).allow_done(true)().is_done());
    }
    const statuses = await Promise.all(promises);
    while (statuses.length < 200) statuses.push(until(() => lci.cq_pop(cq)));
    assert.equal(new Set(statuses.map((status) => status.user_context)).size, 200);
    for (const status of statuses) assert.equal(status.buffer, arrays[status.user_context]);
    for (const [index, array] of arrays.entries())
      assert.ok(array.every((x) => x === n - 1 + index));
    lci.barrier();
    assert.ok(lci.cq_pop(cq).is_retry());
  },

  "what ends at once answers done, and signals nothing"({ me }) {
    using alone = lci.alloc_team([me]);
    using counter = lci.alloc_counter();
    const builder = lci.barrier_x().team(alone).comp(counter);
    assert.ok(builder().is_done());
    assert.equal(lci.counter_get(counter), 0);
    assert.ok(builder.allow_done(false)().is_posted());
    assert.equal(lci.counter_get(counter), 1);
  },

  "a handler may block in a collective"(ring) {
    for (const urgent of [false, true]) {
      let is_done = false;
      const handle = () => {
        expect_team_works(ring);
        is_done = true;
      };
      using handler = lci.alloc_handler_x(handle).urgent(urgent)();
      lci.barrier_x().comp(handler).allow_done(false)();
      until(() => is_done);
    }
  },

  async "teams go their own ways"({ me, n }) {
    using one = lci.alloc_team(range(n));
    using twin = lci.alloc_team(range(n));
    using backwards = await lci.team_split_x(7, -me).promise();
    assert.equal(backwards.rank_me, n - 1 - me);
    const teams = [one, twin, backwards, lci.get_default_team()];
    const gathered = teams.map(() => new Int32Array(n));
    const order = range(4).map((place) => (place + me) % 4);
    const gather = (index) =>
      lci
        .allgather_x(Int32Array.of(10 * me + index), gathered[index])
        .team(teams[index])
        .promise();
    await Promise.all(order.map(gather));
    for (const [index, { ranks }] of teams.entries())
      assert.deepEqual(
        [...gathered[index]],
        ranks.map((rank) => 10 * rank + index),
      );

    const rest = lci.team_split_x(me === 0 ? null : 0).team(backwards)();
    assert.deepEqual(rest?.ranks, me === 0 ? undefined : range(n).slice(1).reverse());
    if (rest === null) return;
    assert.equal(await lci.broadcast_value_x(me).team(lci.team_shrink(rest))(), n - 1);
    lci.free_team(rest);
    refuses("LCI_FREED", lci.barrier_x().team(rest));
  },

  "a wrong argument throws before the collective begins"({ me, n }) {
    const data = doubles(n);
    const calls = [
      () => lci.broadcast(data, n),
      () => lci.broadcast(data, -1),
      () => lci.broadcast([1, 2]),
      () => lci.allreduce(data, data, "mean"),
      () => lci.allreduce(data.buffer, data),
      () => lci.allreduce_x(data, data).algorithm("binomial")(),
      () => lci.allgather_x(data, data).counts([1, -1, 0.5])(),
      () => lci.barrier_x().allow_done(false)(),
      () => lci.team_split(0.5),
      () => lci.alloc_team([me, me]),
      () => lci.alloc_team([me, n]),
      () => lci.alloc_team([]),
    ];
    if (me === 0) for (const call of calls) refuses("LCI_INVALID_ARGUMENT", call);
  },

  "ranks that disagree all get an error"(ring) {
    const { me, n } = ring;
    const sizes = [
      [1, 2],
      [0, 1],
      [1000, 1],
      [3, LARGE],
      [LARGE, 3],
      [LARGE, LARGE + 1],
    ];
    for (const odd of [0, n - 1]) {
      const either = (usual, other) => (me === odd ? other : usual);
      for (const pair of sizes) {
        const [one, all] = [doubles(either(...pair)), doubles(either(...pair) * n)];
        const calls = [
          () => lci.broadcast(one, 0),
          () => lci.reduce(one, one, "sum", 1),
          () => lci.allreduce(one, one),
          () => lci.scan(one, one),
          () => lci.reduce_scatter(all, one),
          () => lci.gather(one, all, 0),
          () => lci.scatter(all, one, 0),
          () => lci.allgather(one, all),
          () => lci.alltoall(all, all),
        ];
        for (const call of calls) all_refuse(ring, call, /rank \d called \w+ \(\d+ bytes.*rank \d/);
      }
      const [data, words] = [doubles(n), new BigInt64Array(n)];
      all_refuse(ring, () => lci.broadcast(data, either(0, 1)), /root 0/);
      all_refuse(ring, () => lci.allreduce(data, data, either("sum", "max")), /op max/);
      all_refuse(ring, () => lci.scan(either(data, words), either(data, words)), /BigInt64Array/);
      all_refuse(ring, () => either(lci.barrier, () => lci.broadcast(data))(), /barrier/);
      all_refuse(ring, lci.allreduce_x(data, data).algorithm(either("ring", "bruck")), /ring/);
      const counts = range(n).map((rank) => (rank === either(0, 1) ? n : 0));
      all_refuse(ring, lci.allgather_x(data, data).counts(counts), /counts/);
    }
    expect_nothing_pending();
  },

  "so they do if only one can see the fault"(ring) {
    const { me, n } = ring;
    const off = Number(me === 1);
    for (const size of [2, LARGE]) {
      all_refuse(ring, () => lci.gather(doubles(size), doubles(size * n + off), 1));
      all_refuse(ring, () => lci.scatter(off ? null : doubles(size * n), doubles(size), 1));
      all_refuse(ring, () => lci.allreduce(doubles(size), doubles(size - off)));
      all_refuse(ring, () => lci.scan(doubles(size), off ? new Float32Array(size) : doubles(size)));
      for (const more of [-off, off]) {
        const counts = range(n).map((rank) => (rank === 0 ? size + more : size));
        const exchange = lci.alltoall_x(doubles(size * n), doubles(size * n + more));
        all_refuse(ring, exchange.send_counts(Array(n).fill(size)).recv_counts(counts));
      }
    }
    expect_nothing_pending();
  },

  async "a value that cannot be sent, or an op that throws, hangs nobody"(ring) {
    const { me } = ring;
    await assert.rejects(async () => lci.broadcast_value(() => {}), {
      code: "LCI_INVALID_ARGUMENT",
    });
    const cause = new Error("not today");
    const op = (a, b) => {
      if (me === 1) throw cause;
      return a + b;
    };
    const data = doubles(LARGE);
    assert.throws(
      () => lci.allreduce_x(data, data, op).algorithm("ring")(),
      me === 1 ? { cause } : { code: "LCI_INVALID_ARGUMENT", rank: 1 },
    );
    all_refuse(
      ring,
      () => lci.allreduce(doubles(1), doubles(1), () => {}),
      /must return a number|its own error/,
    );
    expect_nothing_pending();
  },

  async "one rank's time-out or signal ends it for all"(ring) {
    const { me, n } = ring;
    const limits = [
      ["LCI_TIMEOUT", (builder) => builder.timeout(30)()],
      ["LCI_TIMEOUT", (builder) => builder.timeout(30).promise()],
      ["LCI_CANCELLED", (builder) => builder.signal(AbortSignal.timeout(30)).promise()],
      ["LCI_CANCELLED", (builder) => builder.signal(AbortSignal.abort())()],
    ];
    for (const [code, limited] of limits) {
      const data = doubles(LARGE, 1);
      const builder = lci.allreduce_x(data, data);
      if (me === 0) {
        await assert.rejects(async () => limited(builder), { code });
        assert.doesNotMatch(lci.dump_state(), /allreduce/);
        lci.post_send(n - 1, new Uint8Array(0));
      } else {
        if (me === n - 1) lci.post_recv(0, null);
        assert.throws(builder, { code, rank: 0 });
      }
      expect_team_works(ring);
      assert.ok(data.every((value) => value === 1));
    }
    lci.barrier_x().timeout(60_000)();
    expect_nothing_pending();
  },

  async "a collective that is given up midway leaves its buffers alone"(ring) {
    const { me } = ring;
    for (const rounds of [0, 3, 10, 30, 100, 300]) {
      const [send, recv] = [doubles(4 * LARGE, 1), doubles(4 * LARGE)];
      const stop = new AbortController();
      const ending = lci.allreduce_x(send, recv).algorithm("ring").signal(stop.signal).promise();
      for (let round = 0; me === 1 && round < rounds; round++) lci.progress();
      if (me === 1) stop.abort();
      await ending.then(
        () => assert.ok(recv.every((value) => value === ring.n)),
        (error) => assert.equal(error.code, "LCI_CANCELLED"),
      );
      send.fill(-1);
      recv.fill(-2);
      expect_nothing_pending();
      assert.ok(send.every((value) => value === -1) && recv.every((value) => value === -2));
    }
  },

  async "a buffer that is transferred in use gives an error"({ me, n }) {
    const data = doubles(LARGE);
    if (me === n - 1) lci.post_recv(0, null);
    const ending = lci.allreduce_x(data, data).promise();
    if (me === 0) structuredClone(data.buffer, { transfer: [data.buffer] });
    if (me === 0) lci.post_send(n - 1, new Uint8Array(0));
    await assert.rejects(ending, { code: "LCI_INVALID_ARGUMENT" });
  },

  "what a handler throws ends a blocking collective that cannot finish"({ me, n }) {
    const team = lci.alloc_team([...Array(n).keys()]);
    if (me > 0 || n === 1) return;
    lci.idiom.arm({ timeout: 1 }, () => JSON.parse("{"));
    assert.throws(lci.barrier_x().team(team), SyntaxError);
  },

  "a time-out names its team"({ me, n }) {
    const team = lci.alloc_team_x([...Array(n).keys()]).name("rows")();
    if (me === 0 && n > 1) assert.throws(lci.barrier_x().team(team).timeout(1), /team "rows"/);
  },

  async "dump_state names it"({ me, n }) {
    if (me === n - 1) lci.post_recv(0, null);
    const ending = lci.broadcast_x(doubles(2), 1).promise();
    if (me === 0) {
      const waiting = new RegExp(
        `broadcast \\(16 bytes, root 1, binomial\\) waits for rank .*${n - 1}`,
      );
      assert.match(lci.dump_state(), waiting);
      lci.post_send(n - 1, new Uint8Array(0));
    }
    await ending;
    assert.doesNotMatch(lci.dump_state(), /broadcast/);
  },

  "it passes messages that flow control holds back"({ n, next, prev }) {
    using device = lci.alloc_device_x().max_unexpected_bytes(0)();
    using sent = lci.alloc_counter();
    const flood = lci.post_send_x(next, new Uint8Array(8000), 0, sent).device(device);
    for (let count = 0; count < 400; count++) flood.allow_retry(false).allow_done(false)();
    const data = doubles(LARGE, 1);
    lci.allreduce_x(data, data).device(device)();
    assert.equal(data[LARGE - 1], n);
    assert.ok(lci.counter_get(sent) < 400);
    lci.barrier();
    for (let count = 0; count < 400; count++) lci.post_recv(prev, null);
    until(() => lci.counter_get(sent) === 400);
    lci.barrier();
  },
});
