// Rank 0 waits for what only the others could do. Rank 1 finalises, after its Worker has done its
// part, and rank 2 finalises or dies.
import assert from "node:assert/strict";
import { isMainThread, Worker } from "node:worker_threads";
import * as graph from "../../../src/graph/index.ts";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import * as paths from "../../../src/path/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import * as streams from "../../../src/stream/index.ts";

const WORKER = 5;
const FAILED = { code: "LCI_PEER_FAILED" };

async function wait_for_the_others(flag, lock) {
  // A death fails the buffers of a window that does not name its senders.
  const senders = process.argv[2] === "dies" ? [{ rank: 1, thread: WORKER }] : undefined;
  const [listener, window] = [streams.listen(), mailbox.open_window_x(1).senders(senders)()];
  mailbox.post_buffer(window, new Uint8Array(8));
  const of_worker = [streams.accept_x(listener).promise(), mailbox.wait_buffer_x(window).promise()];
  const of_ranks = [
    graph.remote_barrier_x(1),
    graph.execute_x(graph.remote_barrier_x(2)),
    shmem.wait_until_x(flag, 0, "==", 1),
    shmem.wait_until_x(flag, 0, "==", 1).from(1),
    shmem.set_lock_x(lock),
  ];
  const all_fail = (waits) =>
    Promise.all(waits.map((wait) => assert.rejects(wait.timeout(20_000).promise(), FAILED)));
  await all_fail(of_ranks);
  assert.throws(of_ranks[3], { ...FAILED, rank: 1 });

  // The Worker has been alive all along, so the waits for anyone have gone on.
  lci.post_send_x(1, new Uint8Array(0)).remote_thread(WORKER)();
  assert.deepEqual(
    (await Promise.all(of_worker)).map(({ thread }) => thread),
    [WORKER, WORKER],
  );
  await all_fail([
    streams.accept_x(listener),
    mailbox.wait_buffer_x(window),
    paths.path_create_x("InterProcessMemcpy -ID=1", "A", [8], [8]),
    paths.open_named_memory_x("block"),
  ]);
}

if (isMainThread) {
  lci.g_runtime_init();
  const me = lci.get_rank_me();
  shmem.init(4096);
  const [flag, lock] = [shmem.alloc(Int32Array, 1), shmem.alloc(Int32Array, 1)];
  if (me === 1) {
    shmem.set_lock(lock);
    new Worker(new URL(import.meta.url));
    lci.post_recv_x(1, null).remote_thread(WORKER)();
  }
  shmem.barrier_all();
  if (me === 0) await wait_for_the_others(flag, lock);
  if (me === 2 && process.argv[2] === "dies") process.kill(process.pid, "SIGKILL");
  lci.g_runtime_fina();
  if (me === 0) console.log("passed");
} else {
  lci.g_runtime_init_x().thread(WORKER)();
  lci.post_send_x(1, new Uint8Array(0)).remote_thread(0)();
  lci.post_recv_x(0, null).remote_thread(0)();
  streams.close(streams.connect_x(0).remote_thread(0)());
  mailbox.put_x(0, 1, new Uint8Array(8)).remote_thread(0)();
  lci.g_runtime_fina();
}
