// Run with --keep-going. In each round a rank dies at a seeded point of a seeded tree of tasks.
import assert from "node:assert/strict";
import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import * as lci from "bun-lci";
import { define_task, define_task_x, finish, run_tasks, spawn, spawn_x } from "bun-lci/tasks";
import { compute, me, mix, range } from "./kit.ts";

const DEPTH = 6;
const [log, first_seed] = [process.argv[2], Number(process.argv[3])];

const children_of = (id, depth) =>
  range(depth === 0 ? 0 : 1 + (mix(id, 1) % 4)).map((i) => mix(id, i + 9));
const ids_under = (id, depth) => [
  id,
  ...children_of(id, depth).flatMap((c) => ids_under(c, depth - 1)),
];

let fuse = -1;
const arm = define_task("arm", (tasks) => {
  fuse = tasks;
});
const die = define_task("die", () => process.kill(process.pid, "SIGKILL"));

function visit(task, id, depth) {
  if (fuse-- === 0) process.kill(process.pid, "SIGKILL");
  appendFileSync(log, `${id}\n`);
  compute(0.05);
  return children_of(id, depth).map((child) => {
    const call = spawn_x(task, child, depth - 1);
    if (task === count && mix(child, 2) % 8 === 0) call.rank(mix(child, 3) % lci.get_rank_n());
    return call();
  });
}
const count = define_task_x("count", async (id, depth) => {
  const start = () => Promise.all(visit(count, id, depth));
  return (await (mix(id, 4) % 4 ? start() : finish(start))).reduce((a, b) => a + b, 1);
}).retryable(true)();
const scatter = define_task("scatter", (id, depth) => void visit(scatter, id, depth));
const logged = () => readFileSync(log, "utf8").split("\n").slice(0, -1).map(Number).sort();

lci.g_runtime_init();
for (let victim = lci.get_rank_n() - 1; victim > 0; victim--) {
  const seed = mix(first_seed, victim);
  const expected = ids_under(seed, DEPTH).sort();
  const at_end = await run_tasks(async () => {
    writeFileSync(log, "");
    await spawn_x(arm, mix(seed, 7) % 20).rank(victim)();
    if ((victim + first_seed) % 2) {
      assert.equal(await spawn(count, seed, DEPTH), expected.length);
      assert.deepEqual([...new Set(logged())], expected);
    } else {
      const error = await finish(() => void spawn(scatter, seed, DEPTH)).catch((thrown) => thrown);
      const ran = logged();
      assert.equal(new Set(ran).size, ran.length, "a task ran twice");
      if (error === undefined) assert.deepEqual(ran, expected, "tasks went missing unnoticed");
      else assert.deepEqual([error.code, error.rank], ["LCI_PEER_FAILED", victim]);
    }
    await assert.rejects(spawn_x(die).rank(victim)(), { code: "LCI_PEER_FAILED" });
    return true;
  });
  if (at_end) console.log(`ok without rank ${victim}`);
}
if (me() === 0) console.log("finalised");
lci.g_runtime_fina();
