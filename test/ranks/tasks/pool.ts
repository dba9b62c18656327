// Pools, from a plain script or under a launcher. The argument is the number of ranks.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { alloc_task_pool, alloc_task_pool_x, fetch_ref } from "bun-lci/tasks";
import * as work from "./pool_work.ts";

const WORK = new URL("./pool_work.ts", import.meta.url);
const ranks = Number(process.argv[2] ?? 1);
const range = (count) => Array.from({ length: count }, (_, index) => index);
const shared_words = () => new Int32Array(new SharedArrayBuffer(16), 4, 2);
const failed = { code: "LCI_PEER_FAILED" };

async function until(condition) {
  for (let left = 10_000; !(await condition()); left--)
    await sleep(left ? 2 : assert.fail(`${condition}`));
}

const pool = await alloc_task_pool_x(WORK).threads(2)();
const on = (index, task, ...args) =>
  pool
    .spawn_x(task, ...args)
    .rank(index >> 1)
    .thread(index & 1)();
const places = () => Promise.all(range(pool.size).map((index) => on(index, work.where)));

const cases = {
  async "tasks run on the pool's threads alone"() {
    assert.equal(pool.size, 2 * ranks);
    const all = await places();
    assert.equal(new Set(all).size, pool.size);
    assert.ok(!all.includes("0.0"));
    for (const place of await Promise.all(range(500).map(() => pool.spawn("where"))))
      assert.ok(all.includes(place));
    assert.equal(await pool.spawn(work.fib, 12), 144);
    const naps = pool.map_x(work.fib, range(8)).chunk_size(3);
    assert.deepEqual(await naps.promise(), [0, 1, 1, 2, 3, 5, 8, 13]);
    await assert.rejects(pool.spawn(work.throws), { name: "TaskError", task: "throws" });
    assert.throws(() => pool.spawn("ad"), /pool_work.ts defines no task named "ad".*add/);
    assert.throws(() => pool.spawn_x(work.where).thread(2)(), /no thread 2/);
  },
  async "memory is shared within the process, and copied beyond it"() {
    const counts = shared_words();
    const returned = await on(0, work.pass_on, { counts }, 1);
    assert.equal(counts[0], 1);
    returned[1] = 7;
    assert.equal(counts[1], 7);
    if (ranks === 1) return;
    assert.deepEqual([...(await on(2, work.bump, { counts })), counts[0]], [2, 7, 1]);
  },
  async "refs and actors"() {
    const stored = pool.store(40);
    const kept = await pool.spawn_x(work.add, stored, 1).keep(true)();
    assert.deepEqual([await pool.spawn(work.add, kept, 1), await fetch_ref(kept)], [42, 41]);
    const counter = await pool.spawn_actor(work.Counter);
    assert.deepEqual(await Promise.all([counter.add(kept), counter.add(1)]), [41, 42]);
  },
  async "a task that computes sees its signal"() {
    const [flags, controller] = [shared_words(), new AbortController()];
    const future = pool.spawn_x(work.until_aborted, flags).thread(0).signal(controller.signal)();
    await until(() => Atomics.load(flags, 0));
    controller.abort();
    await assert.rejects(future, { code: "LCI_CANCELLED" });
    await until(() => Atomics.load(flags, 1));
  },
  async "a worker that crashes is replaced"() {
    const before = await places();
    await assert.rejects(on(pool.size - 1, work.crash), failed);
    const after = await places();
    assert.deepEqual(after.slice(0, -1), before.slice(0, -1));
    assert.ok(!before.includes(after.at(-1)));
    if (ranks > 1) return;
    const counts = shared_words();
    await on(1, work.pass_on, { counts }, 0);
    await on(0, work.pass_on, { counts }, 1);
    assert.equal(counts[0], 2);
    assert.equal(await pool.spawn(work.crash_often, shared_words(), 1), "survived");
    await assert.rejects(pool.spawn(work.crash_often, shared_words(), 2), /had its 1 retries/);
  },
  async "closing waits for descendants, and reports a failure that nobody asked for"() {
    const counts = shared_words();
    if (ranks === 1) pool.spawn(work.bump_later, { counts });
    pool.spawn(work.throws);
    await assert.rejects(pool.close(), { task: "throws" });
    assert.equal(counts[0], ranks === 1 ? 1 : 0);
    assert.throws(() => pool.spawn(work.where), { code: "LCI_FREED" });
  },
  async "a bound pushes back, and a task past its time does not hold up closing"() {
    const small = await alloc_task_pool_x(WORK)
      .threads(1)
      .max_waiting(1)
      .name("small")
      .user_context(7)();
    assert.equal(small.get_attr_user_context(), 7);
    const taken = range(ranks + 1).map((n) => small.spawn(work.nap, 5, n));
    await assert.rejects(small.spawn(work.where), { code: "LCI_LIMIT", message: /pool "small"/ });
    const later = range(9).map(async (n) => {
      await small.ready();
      return small.spawn(work.nap, 1, n);
    });
    assert.deepEqual(await Promise.all([...taken, ...later]), [...range(ranks + 1), ...range(9)]);
    await assert.rejects(small.spawn_x(work.endless).timeout(50)(), { code: "LCI_TIMEOUT" });
    await small.close();
  },
  async "closing tells of tasks that a crash took unnoticed"() {
    const lossy = await alloc_task_pool_x(WORK).threads(1)();
    await lossy.spawn(work.crash_later);
    await assert.rejects(lossy.close(), failed);
  },
  async "bad input is refused"() {
    assert.throws(() => alloc_task_pool("./work.ts"), /absolute path or a URL/);
    assert.throws(() => alloc_task_pool_x(WORK).threads(0)(), /threads is 0/);
    await assert.rejects(
      alloc_task_pool_x(new URL("./absent.ts", WORK)).threads(1)(),
      /absent\.ts/,
    );
  },
  async "destroying rejects what is unfinished"() {
    const doomed = await alloc_task_pool_x(WORK).threads(1)();
    const futures = range(3).map(() => doomed.spawn(work.nap, 60_000));
    await doomed.destroy();
    for (const future of futures) await assert.rejects(future, { code: "LCI_CANCELLED" });
  },
  "a busy pool keeps the process, and an idle one lets it end": () =>
    alloc_task_pool_x(WORK)
      .threads(1)()
      .then((open) => void open.spawn(work.nap, 100, "finalised").then(console.log)),
};

for (const [name, body] of Object.entries(cases)) {
  await body();
  console.log(`ok ${name}`);
}
