import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "bun-lci";
import {
  define_task,
  finish,
  finish_x,
  get_task_stats,
  map,
  map_x,
  run_tasks,
  spawn,
  spawn_x,
  TaskError,
} from "bun-lci/tasks";
import { pattern } from "../../support/kit.ts";
import {
  all_marks,
  compute,
  everywhere,
  marks,
  me,
  mix,
  on,
  range,
  run_cases,
  workers,
} from "./kit.ts";

const INVALID = { code: "LCI_INVALID_ARGUMENT" };
const LAST = -1;

/** Node 20 has no `Promise.withResolvers`. */
function new_gate() {
  const gate = {};
  gate.promise = new Promise((resolve) => (gate.resolve = resolve));
  return gate;
}

const odd = define_task("odd", (kind) => {
  if (kind === "then") return new Proxy({}, { get: (_, key) => assert.fail(`no ${String(key)}`) });
  const error = new Error("odd");
  throw Object.assign(error, kind === "cycle" ? { cause: error } : { message: Symbol("odd") });
});
const echo = define_task("echo", (value) => value);
const add = define_task("add", (a, b) => a + b);
const where = define_task("where", () => me());
const stats = define_task("stats", () => get_task_stats());
const mark = define_task("mark", (label) => void marks.push(label));
const nap = define_task("nap", (ms, value) => sleep(ms, value));
const busy = define_task("busy", (ms) => {
  compute(ms);
  return me();
});
const fib = define_task("fib", async (n) =>
  n < 2 ? n : spawn(add, spawn(fib, n - 1), spawn(fib, n - 2)),
);
const scribble = define_task("scribble", (box) => box.list.push(0));
const throws = define_task("throws", function deep_inside(thrown) {
  if (thrown !== undefined) throw thrown;
  const cause = new TypeError("the root of it");
  throw Object.assign(new RangeError("out of range", { cause }), { code: "E_MINE" });
});
const relay = define_task("relay", (worker) => on(worker, throws)());
const abandon = define_task("abandon", (worker) => void on(worker, throws)());
const unsendable = define_task("unsendable", () => ({ inner: () => 1 }));
const misuse = define_task("misuse", () => lci.post_send(9999, new Uint8Array(1)));
const even_only = define_task("even_only", (n) => (n % 2 ? assert.fail(`odd ${n}`) : n));
const uneven = define_task("uneven", (n) => sleep(mix(n, 0) % 3, n * n));
const late_spawn = define_task("late_spawn", () => {
  setTimeout(() => {
    try {
      spawn(mark, "spawned");
    } catch (error) {
      marks.push(error.code);
    }
  }, 1);
});
const listen = define_task("listen", () => lci.post_recv(0, null, 5).buffer[0]);

const hop = define_task("hop", (left) => {
  if (left > 0) on(me() + 1, hop, left - 1)();
  else marks.push("end");
});
const live_objects = define_task("live_objects", async () => {
  const { heapStats } = await import("bun:jsc");
  Bun.gc(true);
  return heapStats().objectTypeCounts.Object;
});
const measured_hop = define_task("measured_hop", async (left, counts) => {
  if (left % 400 === 0) counts.push(await everywhere(live_objects));
  if (left > 0) on(me() + 1, measured_hop, left - 1, counts)();
  else marks.push(counts);
});

// A seeded tree of tasks, in which each node spawns its children in one of several ways.
const children_of = (id, depth) =>
  range(depth === 0 ? 0 : mix(id, 1) % 5).map((i) => mix(id, i + 9));
const ids_under = (id, depth) => [
  id,
  ...children_of(id, depth).flatMap((c) => ids_under(c, depth - 1)),
];
const node = define_task("node", (id, depth) => {
  const start = () =>
    children_of(id, depth).map((child) =>
      mix(child, 2) % 4
        ? spawn(node, child, depth - 1)
        : on(mix(child, 3), node, child, depth - 1)(),
    );
  const ways = [
    () => void start(),
    () => void start(),
    () => Promise.all(start()),
    () => finish(() => void start()),
    () => void finish(() => void start()),
    () => sleep(mix(id, 4) % 3).then(() => void start()),
    () => spawn(echo, Promise.all(start())),
    () => compute(0.2) ?? void start(),
  ];
  marks.push(id);
  return ways[mix(id, 5) % ways.length]();
});

const only_here = define_task("only_here", (name) => void define_task(name, () => 1));

await run_cases({
  async "tasks spawn and await others"() {
    assert.equal(await spawn(fib, 15), 610);
    assert.equal(await spawn("add", 1, 2), 3);
    assert.equal(await spawn_x(add, 0, 0).args([3, 4]).promise(), 7);
  },
  async "tasks run where they are placed, in order"() {
    assert.deepEqual(await everywhere(where), range(workers()));
    const [ranks, threads] = [lci.get_rank_n(), lci.get_thread_n()];
    assert.equal(await spawn_x(where).rank(ranks - 1)(), (ranks - 1) * threads);
    assert.equal(await spawn_x(where).thread(threads - 1)(), threads - 1);
    for (const n of range(1000)) on(LAST, mark, n)();
    assert.deepEqual(await on(LAST, "take_marks")(), range(1000));
  },
  async "futures and promises are arguments"() {
    let sum = spawn(nap, 5, 0);
    for (const n of range(100)) sum = on(n, add, sum, n % 2 ? Promise.resolve(n) : n)();
    assert.equal(await sum, 4950);
    await assert.rejects(spawn(mark, spawn(throws)), { task: "throws" });
    assert.deepEqual(await all_marks(), []);
  },
  async "values are copied wherever a task runs"() {
    const values = [
      undefined,
      null,
      -0,
      NaN,
      2n ** 70n,
      5n,
      "\ud800",
      [],
      [[1]],
      new Map([[1, new Date(5)]]),
    ];
    for (const worker of [0, LAST]) {
      for (const value of values) assert.deepEqual(await on(worker, echo, value)(), value);
      const box = { list: [1] };
      const lengths = [on(worker, scribble, box)(), on(worker, scribble, box, sleep(1))()];
      box.list.push(2);
      assert.deepEqual(
        [await Promise.all(lengths), box.list],
        [
          [2, 2],
          [1, 2],
        ],
      );
    }
  },
  async "large arrays keep their type and their place among small messages"() {
    const sizes = [0, 8, 32760, 32768, 65544, 3 << 20];
    const values = [...sizes, ...sizes].map((size, seed) => ({
      bytes: pattern(size + 1, seed).subarray(1),
      words: new Int32Array(pattern(size, seed + 1).buffer),
    }));
    const copies = values.map((value, at) =>
      at % 2 ? spawn(echo, value) : on(LAST, echo, value)(),
    );
    assert.deepEqual(await Promise.all(copies), values);
    const resizable = new Uint8Array(new ArrayBuffer(1 << 16, { maxByteLength: 1 << 17 })).fill(7);
    assert.deepEqual(await on(LAST, echo, resizable)(), resizable.slice());
  },
  async "idle workers steal"() {
    const seen = new Set();
    for (let round = 0; seen.size < workers() && round < 200; round++)
      for (const worker of await Promise.all(range(4 * workers()).map(() => spawn(busy, 2))))
        seen.add(worker);
    assert.equal(seen.size, workers());
    for (const { ran, stolen } of (await everywhere(stats)).slice(1))
      assert.ok(ran > 1 && stolen > 0);
  },
  async "seeded trees run each task once, and all before finish ends"() {
    let tasks = 0;
    for (const seed of range(Number(process.env.TASK_SEEDS ?? 8))) {
      const roots = range(4).map((index) => mix(seed, index));
      await Promise.all(roots.map((id) => finish(() => void spawn(node, id, 6))));
      const expected = roots.flatMap((id) => ids_under(id, 6)).sort();
      assert.deepEqual(await all_marks(), expected, `seed ${seed}`);
      tasks += expected.length;
    }
    assert.ok(tasks > 1000);
  },
  async "a finish waits for its own tasks only"() {
    const gate = new_gate();
    const outer = finish(() => void spawn(mark, gate.promise));
    assert.equal(await finish(() => on(LAST, hop, 50)().then(() => "done")), "done");
    assert.deepEqual(await all_marks(), ["end"]);
    gate.resolve("opened");
    await outer;
    assert.deepEqual(await all_marks(), ["opened"]);
  },
  "a run waits for tasks that nobody awaits": [
    () => void spawn(hop, spawn(nap, 20, 30)),
    async () => assert.deepEqual(await all_marks(), ["end"]),
  ],
  // Only Bun counts live objects.
  ...(process.versions.bun && {
    async "a chain of tasks holds nothing of those that have ended"() {
      await finish(() => void spawn(measured_hop, 800, []));
      const [[, early, late]] = await all_marks();
      const sum = (counts) => counts.reduce((a, b) => a + b);
      assert.ok(sum(late) - sum(early) < 200, `${early} objects became ${late}`);
    },
    async "a future holds nothing of those that it waited for"() {
      const before = await on(0, live_objects)();
      let last = spawn(echo, {});
      for (const _ of range(1000)) last = on(0, echo, last)();
      assert.deepEqual(await last, {});
      assert.ok((await on(0, live_objects)()) - before < 200);
      await last;
    },
  }),
  "a run ends when its last tasks are dropped": [
    () => {
      const controller = new AbortController();
      for (const n of range(2)) spawn_x(mark, n).signal(controller.signal)();
      controller.abort();
    },
    async () => assert.deepEqual(await all_marks(), []),
  ],
  async "an error tells its task, rank, stack and cause"() {
    for (const future of [on(0, throws)(), on(LAST, throws)(), on(1, relay, LAST)()]) {
      const error = await future.catch((thrown) => thrown);
      assert.ok(error instanceof TaskError && error.cause instanceof RangeError);
      assert.deepEqual([error.task, error.code, error.cause.code], ["throws", "E_MINE", "E_MINE"]);
      assert.equal(error.cause.cause.message, "the root of it");
      assert.match(
        error.message,
        new RegExp(`rank ${error.rank}, thread ${error.thread}: out of range`),
      );
      assert.match(error.stack, /deep_inside.*cases\.ts/);
    }
    const origin = { rank: lci.get_rank_n() - 1, thread: lci.get_thread_n() - 1 };
    await assert.rejects(on(1, relay, LAST)(), origin);
    for (const cause of ["text", null, { why: [1] }])
      await assert.rejects(on(LAST, throws, cause)(), { cause });
    await assert.rejects(
      on(LAST, misuse)(),
      (error) => error.cause instanceof lci.LciError && error.code === INVALID.code,
    );
  },
  async "an odd error fails its task alone, and is a TaskError"() {
    for (const kind of ["cycle", "message", "then"])
      await assert.rejects(on(-1, odd, kind)(), { name: "TaskError", task: "odd" }, kind);
  },

  async "a failure that nobody asks for fails its finish, after the other tasks"() {
    const failing = finish(() => {
      on(LAST, abandon, 1)();
      spawn(mark, spawn(nap, 10, "last"));
    });
    await assert.rejects(failing, { task: "throws" });
    assert.deepEqual(await all_marks(), ["last"]);
    await assert.rejects(
      finish(() => void finish(() => void spawn(throws))),
      { task: "throws" },
    );
    await assert.rejects(
      finish(() => assert.fail("the body")),
      /the body/,
    );
    await finish(async () => {
      const early = spawn(throws);
      await sleep(20);
      await assert.rejects(early, { task: "throws" });
    });
  },
  async "bad input is refused clearly"() {
    assert.throws(() => spawn("ad"), /no task is named "ad".*add.*define_task/);
    assert.throws(() => spawn(() => 1), /task from define_task/);
    assert.throws(() => spawn(echo, { f() {} }), /argument of the task "echo".*value\.f/);
    assert.throws(() => spawn_x(echo, Symbol()).timeout(5)(), INVALID);
    assert.throws(() => spawn_x(echo).rank(lci.get_rank_n())(), /no rank/);
    assert.throws(() => spawn_x(echo).thread(lci.get_thread_n())(), /no thread/);
    assert.throws(() => spawn_x(echo).rank(0.5)(), INVALID);
    assert.throws(() => define_task("echo", () => {}), /already/);
    assert.throws(() => run_tasks(() => {}), /use finish/);
    assert.throws(() => map(echo, 5), INVALID);
    assert.throws(() => map_x(echo, []).look_ahead(0)(), INVALID);
    await assert.rejects(
      spawn(
        echo,
        Promise.resolve(() => 1),
      ),
      INVALID,
    );
    await assert.rejects(spawn(unsendable), /result of the task "unsendable".*value\.inner/);
    if (workers() === 1) return;
    await on(0, only_here, "rare")();
    await assert.rejects(on(LAST, "rare")(), {
      ...INVALID,
      message: /"rare" on rank \d+, thread \d+/,
    });
    await finish(() => on(LAST, late_spawn)());
    let late = [];
    while (late.length === 0) late = await all_marks();
    assert.deepEqual(late, [INVALID.code]);
  },
  async "time-outs and signals"() {
    const never = new Promise(() => {});
    await assert.rejects(spawn_x(mark, never).timeout(5)(), { code: "LCI_TIMEOUT" });
    await assert.rejects(
      finish(() => void spawn_x(mark, never).timeout(5)()),
      { code: "LCI_TIMEOUT" },
    );
    await assert.rejects(on(LAST, mark, 1).signal(AbortSignal.abort())(), {
      code: "LCI_CANCELLED",
    });
    const controller = new AbortController();
    await finish(() => {
      for (const n of range(100)) spawn_x(mark, n).signal(controller.signal)();
      controller.abort();
    });
    assert.deepEqual(await all_marks(), []);
    const gate = new_gate();
    await assert.rejects(finish_x(() => void spawn(echo, gate.promise)).timeout(5)(), {
      code: "LCI_TIMEOUT",
    });
    gate.resolve();
    assert.equal(await spawn_x(add, 1, 2).timeout(60_000)(), 3);
  },
  async "map keeps order, and reads only so far ahead"() {
    let [read, taken, closed] = [0, 0, false];
    function* endless() {
      try {
        for (;;) yield read++;
      } finally {
        closed = true;
      }
    }
    for await (const square of map_x(uneven, endless()).look_ahead(7)()) {
      assert.equal(square, taken ** 2);
      assert.equal(read - taken, 7);
      if (++taken === 60) break;
    }
    assert.ok(closed);
    assert.deepEqual(await map_x(echo, range(3000)).promise(), range(3000));
    assert.deepEqual(await map_x(echo, [spawn(add, 1, 1), 3]).promise(), [2, 3]);
    assert.deepEqual(await map_x(echo, []).promise(), []);
  },
  async "map gives results while its source waits, and fails in order"() {
    let gate = new_gate();
    async function* lock_step() {
      for (const n of range(20)) {
        yield n;
        await gate.promise;
        gate = new_gate();
      }
    }
    const echoed = [];
    for await (const n of map(echo, lock_step())) gate.resolve(echoed.push(n));
    assert.deepEqual(echoed, range(20));
    await assert.rejects(map_x(echo, lock_step()).timeout(20).promise(), { code: "LCI_TIMEOUT" });
    await assert.rejects(
      map_x(echo, [new Promise(() => {})])
        .timeout(5)
        .promise(),
      { code: "LCI_TIMEOUT" },
    );
    await assert.rejects(map_x(echo, [1]).signal(AbortSignal.abort()).promise(), {
      code: "LCI_CANCELLED",
    });
    await assert.rejects(map_x(even_only, [0, 2, 3, 5, 7]).promise(), /odd 3/);
    const broken = (function* () {
      yield 1;
      assert.fail("the source");
    })();
    await assert.rejects(map_x(even_only, broken).promise(), /the source/);
  },
  async "tasks may use the core, whose ids and tags stay the user's"() {
    assert.equal(lci.register_rcomp(lci.alloc_cq()), 0);
    assert.equal(lci.alloc_device().get_attr_uid(), 1);
    const heard = on(LAST, listen)();
    await lci
      .post_send_x(lci.get_rank_n() - 1, Uint8Array.of(9), 5)
      .remote_thread(lci.get_thread_n() - 1)
      .promise();
    assert.equal(await heard, 9);
  },
  async "timers fire among endless tasks"() {
    let has_fired = false;
    setTimeout(() => {
      has_fired = true;
    }, 2);
    while (!has_fired) await on(0, echo, 1)();
  },
});
