// Run with --keep-going on 7 ranks. Each case kills one, from the last down, and at last rank 0.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "bun-lci";
import {
  define_actor,
  define_task,
  define_task_x,
  fetch_ref,
  finish,
  get_task_stats,
  map_x,
  run_tasks,
  spawn,
  spawn_actor_x,
  spawn_x,
} from "bun-lci/tasks";
import { pattern, same } from "../../support/kit.ts";
import { marks, me, range, take_marks } from "./kit.ts";

const at = (rank, task, ...args) =>
  spawn_x(task, ...args)
    .rank(rank)
    .thread(lci.get_thread_n() - 1)();
const failed = (rank) => ({ code: "LCI_PEER_FAILED", rank });
const kill = () => process.kill(process.pid, "SIGKILL");

const die = define_task("die", kill);
const hang = define_task("hang", () => new Promise(() => {}));
const ping = define_task("ping", () => 1);
const square = define_task_x("square", (n, fatal_on) => {
  if (lci.get_rank_me() === fatal_on) kill();
  return n * n;
}).retryable(true)();
const echo = define_task_x("echo", (bytes, is_fatal) => {
  if (is_fatal && lci.get_rank_me() === 6) kill();
  return bytes;
}).retryable(true)();
const Idler = define_actor(
  "Idler",
  class {
    idle() {}
  },
);
const first_square = define_task_x("first_square", (n) => n * n).retryable(true)();
const slow_mark = define_task("slow_mark", async () => {
  const failures = lci.get_failed_ranks().length;
  marks.push("began");
  while (lci.get_failed_ranks().length === failures) await sleep(10);
  await sleep(500);
  marks.push("ended");
});
const has_begun = define_task("has_begun", () => marks.length > 0);
const leave_stray = define_task("leave_stray", (rank) => void at(rank, hang));
const delegate = define_task("delegate", async (is_scoped) => {
  const start = () => at(1, slow_mark);
  await (is_scoped ? finish(start) : start());
});

async function kill_under_orphan(rank, is_scoped) {
  const delegated = at(rank, delegate, is_scoped);
  while (!(await at(1, has_begun)));
  await assert.rejects(at(rank, die), failed(rank));
  await assert.rejects(delegated, failed(rank));
}

const cases = {
  async "a rank dies amid large arrays"() {
    const sent = pattern(1 << 20, 1);
    const echoes = range(12).map((index) => at(6, echo, sent, index === 8));
    for (const echoed of await Promise.all(echoes)) same(echoed, sent);
    assert.ok(get_task_stats().retried >= 4);
  },
  async "plain tasks reject, and retryable ones run elsewhere"() {
    const waiting = at(5, hang);
    const [ref, actor] = [
      await spawn_x(ping).rank(5).keep(true)(),
      await spawn_actor_x(Idler).rank(5)(),
    ];
    const dependent = spawn(ping, waiting);
    assert.equal(await at(5, square, 7, 5), 49);
    assert.equal(get_task_stats().retried, 1);
    await assert.rejects(waiting, { ...failed(5), message: /rank 5.*"hang".*retryable/ });
    for (const future of [dependent, fetch_ref(ref), spawn(ping, ref), actor.idle()])
      await assert.rejects(future, failed(5));
  },
  async "later runs go on without the dead"() {
    await assert.rejects(at(5, ping), failed(5));
    assert.equal(await at(5, square, 3, 5), 9);
    assert.deepEqual(
      await map_x(first_square, range(200)).promise(),
      range(200).map((n) => n * n),
    );
  },
  async "a finish fails if strays have died"() {
    const scope = finish(async () => {
      await at(4, leave_stray, 4);
      await assert.rejects(at(4, die), failed(4));
    });
    await assert.rejects(scope, { ...failed(4), message: /outlived their spawner/ });
  },
  async "a finish waits for the children of the dead"() {
    await finish(() => kill_under_orphan(3, false));
    assert.deepEqual(await at(1, take_marks), ["began", "ended"]);
  },
  "a run waits for the scopes of the dead": () => kill_under_orphan(2, true),
  async "and they have ended by the next run"() {
    assert.deepEqual(await at(1, take_marks), ["began", "ended"]);
  },
};

lci.g_runtime_init();
for (const [name, body] of Object.entries(cases)) {
  await run_tasks(body);
  if (me() === 0) console.log(`ok ${name}`);
}
await assert.rejects(run_tasks(kill), failed(0));
if (lci.get_thread_me() === 0) console.log("finalised");
lci.g_runtime_fina();
