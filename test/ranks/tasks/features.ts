// Cancelling, refs, actors and the options of map, on any number of workers.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "bun-lci";
import {
  define_actor,
  define_task,
  define_task_x,
  fetch_ref,
  finish,
  finish_x,
  map_x,
  spawn,
  spawn_actor,
  spawn_actor_x,
  spawn_x,
  store,
  task_signal,
} from "bun-lci/tasks";
import { all_marks, compute, everywhere, marks, me, on, range, run_cases, workers } from "./kit.ts";

const [TIMEOUT, CANCELLED, FREED] = ["TIMEOUT", "CANCELLED", "FREED"].map((code) => ({
  code: `LCI_${code}`,
}));
const LAST = -1;

const where = define_task("where", () => me());
const echo = define_task("echo", (value) => value);
const mark = define_task("mark", (label) => void marks.push(label));
const nap = define_task("nap", (ms) => sleep(ms, ms));
const busy = define_task("busy", (ms) => compute(ms));
const throws = define_task("throws", () => assert.fail("thrown"));
const abandon = define_task("abandon", () => void spawn(throws));
const endless_tree = define_task("endless_tree", (awaits) => {
  const children = () => [spawn(endless_tree, awaits), on(me() + 1, endless_tree, awaits)()];
  compute(0.2);
  if (awaits) return finish(() => Promise.all(children()));
  children();
});
const starve = define_task("starve", () => void spawn(mark, new Promise(() => {})));
const listen = define_task("listen", async () => {
  const signal = task_signal();
  marks.push("listening");
  await new Promise((resolve) => signal.addEventListener("abort", resolve));
  marks.push(signal.reason.code);
});
const delegate = define_task("delegate", () => void on(LAST, listen)());
const poll = define_task("poll", () => {
  while (!task_signal().aborted);
});
const poll_later = define_task("poll_later", async () => {
  await sleep(2);
  while (!task_signal().aborted);
});
const fill = define_task("fill", (length) => new Float64Array(length).fill(1));
const sum = define_task("sum", (array) => array.reduce((a, b) => a + b));
const touch = define_task("touch", (array) => array[0]++);
const open_box = define_task("open_box", ({ refs }) => fetch_ref(refs.get("one")));

class Base {
  entries = [];
  read() {
    return this.entries;
  }
}
const Log = define_actor(
  "Log",
  class extends Base {
    constructor(first) {
      super();
      if (first === "bad") throw new RangeError("bad start");
      this.entries.push(first);
    }
    add(entry) {
      this.entries.push(entry);
    }
    async slowly(entry) {
      this.entries.push(`${entry} began`);
      await sleep(2);
      this.entries.push(`${entry} ended`);
    }
    fail() {
      assert.fail("the method");
    }
    where() {
      return me();
    }
    [Symbol.dispose]() {
      marks.push("disposed");
    }
  },
);
const write = define_task("write", ({ log }) =>
  Promise.all(range(50).map((n) => log.add([me(), n]))),
);

const live_objects = define_task("live_objects", async () => {
  const { heapStats } = await import("bun:jsc");
  Bun.gc(true);
  const { Object: objects, Array: arrays } = heapStats().objectTypeCounts;
  return objects + arrays;
});

async function wait_for_mark() {
  while ((await all_marks()).length === 0);
}

await run_cases({
  async "the caller stays free"() {
    for (const _ of range(workers() > 1 ? 5 : 0)) {
      // Once each has answered, each has asked for work.
      await everywhere(nap, 1);
      assert.notEqual(await spawn(where), 0);
    }
  },
  async "a time-out rejects, even if its task ran in this thread"() {
    await assert.rejects(on(0, busy, 20).timeout(5)(), TIMEOUT);
    await assert.rejects(finish_x(() => compute(20)).timeout(5)(), TIMEOUT);
    await assert.rejects(map_x(busy, [20]).timeout(5).promise(), TIMEOUT);
  },
  async "a recursive limit ends an endless tree"() {
    for (const awaits of [false, true]) {
      await assert.rejects(
        finish_x(() => void spawn(endless_tree, awaits))
          .timeout(20)
          .recursive(true)(),
        TIMEOUT,
      );
      const controller = new AbortController();
      await finish(async () => {
        spawn_x(endless_tree, awaits).signal(controller.signal).recursive(true)();
        spawn_x(starve).signal(controller.signal).recursive(true)();
        await sleep(20);
        controller.abort();
      });
    }
    assert.deepEqual(await all_marks(), []);
  },
  async "a recursive limit that is not reached hides nothing"() {
    const limited = (task, ...args) =>
      spawn_x(task, ...args)
        .timeout(60_000)
        .recursive(true)();
    assert.equal(await limited(echo, 5), 5);
    await assert.rejects(limited(throws), /thrown/);
    for (const task of [throws, abandon])
      await assert.rejects(
        finish(() => void limited(task)),
        /thrown/,
      );
  },
  async "a running task has a signal"() {
    for (const builder of [on(0, listen), on(LAST, listen), spawn_x(delegate).recursive(true)]) {
      const controller = new AbortController();
      await finish(async () => {
        builder.signal(controller.signal)();
        await wait_for_mark();
        controller.abort();
      });
      assert.deepEqual(await all_marks(), [CANCELLED.code]);
    }
    for (const task of [poll, poll_later])
      for (const worker of [0, LAST]) await assert.rejects(on(worker, task).timeout(10)(), TIMEOUT);
    assert.throws(task_signal, /no task is running/);
  },
  async "a task sees the value of a ref"() {
    const box = { list: [1] };
    const stored = store(box);
    box.list.push(2);
    assert.deepEqual(await everywhere(echo, stored), Array(workers()).fill({ list: [1] }));
    const kept = on(LAST, fill, 10_000).keep(true)();
    assert.deepEqual(await everywhere(sum, kept), Array(workers()).fill(10_000));
    assert.equal((await kept).rank, lci.get_rank_n() - 1);
    assert.equal((await fetch_ref(await kept)).length, 10_000);
    assert.equal(await on(LAST, open_box, { refs: new Map([["one", store(1)]]) })(), 1);
    assert.equal(await spawn(where, await kept), workers() - 1);
    assert.throws(() => store({ f() {} }), /store.*value\.f/);
    assert.throws(() => fetch_ref({}), /a Ref/);
  },
  async "a value travels to each worker once"() {
    // A large array is shared within a thread, so a second copy would begin at 0 again.
    const ref = store(new Int32Array(1 << 16));
    assert.deepEqual(
      await Promise.all(range(5).map(() => on(LAST, touch, ref)())).then((all) => all.sort()),
      range(5),
    );
    assert.equal(await on(LAST, touch, ref)(), 5);
  },
  "a ref is freed after its tasks, or with its run": [
    async () => {
      const ref = store("kept");
      const future = on(LAST, echo, ref, sleep(5))();
      ref[Symbol.dispose]();
      assert.equal(await future, "kept");
      await assert.rejects(fetch_ref(ref), FREED);
      await assert.rejects(on(LAST, echo, ref)(), FREED);
      marks.push(store(1));
    },
    async () => {
      const old = marks.pop();
      store(2);
      await assert.rejects(fetch_ref(old), FREED);
      await assert.rejects(on(LAST, echo, old)(), FREED);
    },
  ],
  async "an actor runs one call at a time, in each caller's order"() {
    const log = await spawn_actor_x(Log, "first").rank(lci.get_rank_n() - 1)();
    log.slowly("a");
    log.add(spawn(nap, 5));
    log.add(store("stored"));
    const failures = [log.add(spawn(throws)), log.fail()];
    log.slowly("b");
    assert.deepEqual(await log.read(), [
      "first",
      "a began",
      "a ended",
      5,
      "stored",
      "b began",
      "b ended",
    ]);
    await assert.rejects(failures[0], { task: "throws" });
    await assert.rejects(failures[1], { name: "TaskError", task: "Log.fail" });
    await everywhere(write, { log });
    const entries = (await log.read()).slice(7);
    for (const worker of range(workers()))
      assert.deepEqual(
        entries.filter(([by]) => by === worker).map(([, n]) => n),
        range(50),
      );
  },
  async "actors are spread, and end when disposed of"() {
    const logs = await Promise.all(range(workers()).map((n) => spawn_actor(Log, n)));
    assert.deepEqual((await Promise.all(logs.map((log) => log.where()))).sort(), range(workers()));
    const last = logs[0].slowly("a");
    logs[0][Symbol.dispose]();
    await assert.rejects(logs[0].read(), FREED);
    await last;
    assert.deepEqual(await all_marks(), ["disposed"]);
    if (workers() > 1) {
      const controller = new AbortController();
      const unwanted = spawn_actor_x(Log, 0)
        .rank(lci.get_rank_n() - 1)
        .thread(lci.get_thread_n() - 1);
      await finish(() => {
        unwanted.signal(controller.signal)();
        controller.abort();
      });
      assert.deepEqual(await all_marks(), ["disposed"]);
    }
    await assert.rejects(spawn_actor(Log, "bad"), /bad start/);
    assert.throws(() => spawn_actor(Base), /define_actor/);
    assert.throws(() => define_actor("Log", Base), /already/);
    assert.throws(() => define_actor("Arrow", () => {}), /a class/);
    assert.throws(() => define_task_x("often", () => {}).retryable(-1)(), /most retries/);
  },
  async "map gives results as they come, and takes chunks"() {
    let open = () => {};
    const gate = new Promise((resolve) => (open = resolve));
    const order = [];
    for await (const n of map_x(echo, [gate, 1]).ordered(false)()) open(order.push(n) + 1);
    assert.deepEqual(order, [1, 2]);
    async function* slowly() {
      yield* range(10);
    }
    for (const size of [1, 3, 100]) {
      assert.deepEqual(await map_x(echo, slowly()).chunk_size(size).promise(), range(10));
      const naps = await map_x(nap, range(10)).chunk_size(size).ordered(false).promise();
      assert.deepEqual(naps.sort(), range(10));
    }
    assert.equal(new Set(await map_x(where, range(50)).chunk_size(50).promise()).size, 1);
    await assert.rejects(map_x(throws, range(9)).chunk_size(2).ordered(false).promise(), /thrown/);
    await assert.rejects(
      map_x(echo, [new Promise(() => {})])
        .ordered(false)
        .timeout(5)
        .promise(),
      TIMEOUT,
    );
  },
  async "dump_state lists tasks, and what they wait for"() {
    const controller = new AbortController();
    const after = spawn(echo, on(LAST, listen).signal(controller.signal)());
    await wait_for_mark();
    const dump = lci.dump_state();
    assert.match(
      dump,
      workers() > 1 ? /task "listen" was sent to rank/ : /task "listen" is running/,
    );
    assert.match(dump, /task "echo" waits for task "listen"/);
    controller.abort();
    await assert.rejects(after, CANCELLED);
    await wait_for_mark();
  },
  // Only Bun counts live objects.
  ...(process.versions.bun && {
    async "refs, actors and limits leave nothing behind"() {
      async function objects_after(rounds) {
        for (const n of range(rounds)) {
          const [ref, log] = [store([n]), await spawn_actor(Log, n)];
          const kept = await on(LAST, echo, ref).keep(true).timeout(60_000).recursive(true)();
          await log.add(kept);
          for (const one of [ref, kept, log]) one[Symbol.dispose]();
        }
        await all_marks();
        return (await everywhere(live_objects)).reduce((a, b) => a + b);
      }
      const [early, late] = [await objects_after(20), await objects_after(300)];
      assert.ok(late - early < 200, `${early} objects became ${late}`);
      await all_marks();
    },
  }),
});
