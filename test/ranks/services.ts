// What `idiom` gives a layer. Rank 1 finalises early, and rank 2 dies.
import assert from "node:assert/strict";
import { isMainThread, parentPort, Worker } from "node:worker_threads";
import * as lci from "../../src/index.ts";

const { arm, defer, is_in_handler, list_threads, may_signal, watch_peer } = lci.idiom;
const NOTHING = new Uint8Array(0);
const WORKER = 7;
const until = (condition) => lci.progress_until_x(condition).timeout(20_000)();

function timers_and_later_calls() {
  const calls = [];
  const controller = new AbortController();

  arm({ timeout: 1 }, () => calls.push("disarmed"))();
  arm({ signal: AbortSignal.abort() }, () => calls.push("disarmed, though aborted"))();
  let is_told = false;
  arm({ signal: AbortSignal.abort() }, (code) => {
    is_told = code === "LCI_CANCELLED";
  });
  lci.progress_until_x(() => is_told).timeout(10_000)();
  arm({ timeout: 1, signal: controller.signal }, (code) => calls.push(code));
  controller.abort();
  defer(() => {
    calls.push(`handler ${is_in_handler()}`);
    defer(() => calls.push("after the handler"));
    defer(() => calls.push("urgent"), true);
    arm({ timeout: 20 }, (code) => calls.push(code));
    until(() => calls.includes("LCI_TIMEOUT"));
  });
  assert.deepEqual([calls, is_in_handler()], [["LCI_CANCELLED"], false]);
  until(() => calls.includes("after the handler"));
  assert.equal(calls.join(), "LCI_CANCELLED,handler true,urgent,LCI_TIMEOUT,after the handler");
}

function errors_and_statuses() {
  assert.throws(lci.post_recv_x(1, null, 5).timeout(0), (error) => {
    assert.equal(error.message, `${error.operation} with rank 1: ${error.problem}`);
    return error.operation === "post_recv";
  });
  assert.throws(() => lci.idiom.bytes_of("mine", new Uint8Array(4), 2, 3), { operation: "mine" });
  const [own, other] = [lci.alloc_cq(), lci.alloc_cq()];
  const posted = lci.post_recv(0, null, 6, own);
  assert.deepEqual([may_signal(posted, own), may_signal(posted, other)], [true, false]);
  lci.cancel(posted);
  assert.equal(may_signal(posted, own), false);
}

function flush_into_a_queue(rmr) {
  const queue = lci.alloc_cq();
  const flush = lci.flush_x(1).comp(queue).user_context("mine");
  const pop = () => lci.cq_pop_x(queue).promise();
  lci.post_put_x(1, Uint8Array.of(9), rmr).protocol("eager")();
  assert.ok(flush.clone().signal(AbortSignal.abort())().is_posted());
  assert.equal(lci.cq_pop(queue).error.code, "LCI_CANCELLED");
  assert.ok(flush().is_posted());
  return pop().then((status) => {
    assert.deepEqual([status.user_context, status.error], ["mine", undefined]);
    assert.ok(flush().is_done());
  });
}

function workers_are_listed() {
  const has_worker = () => [...list_threads()].some(({ thread }) => thread === WORKER);
  assert.equal([...list_threads()].length, 3);
  const worker = new Worker(new URL(import.meta.url));
  until(has_worker);
  worker.postMessage("finalise");
  until(() => !has_worker());
}

async function main() {
  lci.g_runtime_init();
  const me = lci.get_rank_me();
  if (me === 1) lci.post_send(0, lci.get_rmr(lci.register_memory(new Uint8Array(1))).pack());
  if (me > 0) lci.post_recv(0, null);
  if (me === 2) process.kill(process.pid, "SIGKILL");
  if (me === 1) return lci.g_runtime_fina();

  timers_and_later_calls();
  errors_and_statuses();
  await flush_into_a_queue(lci.unpack_rmr(lci.post_recv(1, null).buffer));
  workers_are_listed();
  const news = [];
  const watch = (rank) =>
    watch_peer(
      rank,
      0,
      ({ code }) => news.push(`${rank} ${code}`),
      () => news.push(`${rank} finalising`),
    );
  for (const rank of [1, 2]) watch(rank);
  for (const rank of [1, 2]) lci.post_send(rank, NOTHING);
  until(() => news.length === 2);
  for (const rank of [1, 2]) watch(rank);
  watch(2)();
  until(() => news.length === 4);
  assert.deepEqual(news.splice(0).sort(), [
    "1 finalising",
    "1 finalising",
    "2 LCI_PEER_FAILED",
    "2 LCI_PEER_FAILED",
  ]);

  watch(0);
  lci.g_runtime_fina();
  assert.ok(news.includes("0 LCI_CANCELLED"));
  console.log("passed");
}

if (isMainThread) await main();
else {
  lci.g_runtime_init_x().thread(WORKER)();
  parentPort.once("message", () => lci.g_runtime_fina());
}
