// How runs begin and end, on several workers.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "bun-lci";
import { define_task, run_tasks, run_tasks_x, spawn } from "bun-lci/tasks";
import { everywhere, me, on, range, workers } from "./kit.ts";

const where = define_task("where", () => me());
const hang = define_task("hang", () => new Promise(() => {}));
const throws = define_task("throws", () => assert.fail("unseen"));
const stop = new AbortController();
const quit = define_task("quit", () => {
  stop.abort();
  return new Promise(() => {});
});

async function all_answer() {
  assert.deepEqual(
    await run_tasks(() => everywhere(where)),
    me() === 0 ? range(workers()) : undefined,
  );
}

assert.throws(() => run_tasks(() => {}), { code: "LCI_FREED" });
lci.g_runtime_init();
const [is_first, is_last] = [me() === 0, me() === workers() - 1];
assert.throws(() => spawn(where), /no task is running/);

if (is_last) await sleep(100);
for (const _ of range(30)) await all_answer();

for (const body of [() => assert.fail("unseen"), () => void on(-1, throws)()]) {
  if (is_first) await assert.rejects(run_tasks(body), /unseen/);
  else await run_tasks(body);
}

const timed = run_tasks_x(() => on(-1, hang)()).timeout(is_first ? 30 : undefined);
await assert.rejects(timed(), { code: is_first ? "LCI_TIMEOUT" : "LCI_PEER_FAILED" });
await all_answer();

const detaching = run_tasks(() => {
  const array = new Uint8Array(1 << 16);
  const futures = [on(-1, where)(), on(-1, where, array)()];
  structuredClone(array.buffer, { transfer: [array.buffer] });
  return Promise.all(futures);
});
await assert.rejects(detaching, { code: is_first ? "LCI_INVALID_ARGUMENT" : "LCI_PEER_FAILED" });
await all_answer();

const left = run_tasks_x(() => assert.rejects(on(-1, quit)(), { code: "LCI_PEER_FAILED" }));
if (is_last) await assert.rejects(left.signal(stop.signal)(), { code: "LCI_CANCELLED" });
else await left();
await all_answer();

// The last worker finalises without calling run_tasks. It shares its rank, so it does not wait.
if (lci.get_rank_n() === 1) {
  if (!is_last) await run_tasks(() => assert.rejects(on(-1, where)(), { code: "LCI_PEER_FAILED" }));
} else if (lci.get_thread_n() === 1) {
  lci.g_runtime_fina();
  lci.g_runtime_init();
  await all_answer();
}
lci.g_runtime_fina();
if (is_first) console.log("finalised");
