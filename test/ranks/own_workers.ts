// With no launcher: one Worker answers, and another is terminated with a receive posted.
import assert from "node:assert/strict";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import * as lci from "../../src/index.ts";
import { refuses } from "../support/kit.ts";

if (isMainThread) {
  lci.g_runtime_init();
  const memory = lci.alloc_memory(8);
  for (const thread of [1, 2]) {
    const worker = new Worker(import.meta.filename, { workerData: { thread, memory } });
    assert.equal(lci.post_recv(0, null).thread, thread);
    assert.equal(memory[thread], thread);
    if (thread === 2) await worker.terminate();
  }
  refuses("LCI_PEER_FAILED", () => lci.post_send_x(0, new Uint8Array(2 ** 20)).remote_thread(2)());
  lci.g_runtime_fina();
  assert.equal(memory[1], 1);

  using runtime = lci.alloc_runtime_x().alloc_default_device(false)();
  refuses("LCI_INVALID_ARGUMENT", lci.post_send_x(0, memory).runtime(runtime));
  const device = lci.alloc_device_x().runtime(runtime)();
  lci.post_send_x(0, memory).device(device)();
  assert.equal(lci.post_recv_x(0, null).device(device)().buffer[2], 2);
  console.log("done");
} else {
  const { thread, memory } = workerData;
  lci.g_runtime_init_x().thread(thread)();
  memory[thread] = thread;
  lci.post_send_x(0, memory).remote_thread(0)();
  if (thread === 2) lci.post_recv(0, new Uint8Array(2 ** 20));
  lci.g_runtime_fina();
}
