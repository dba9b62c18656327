// What a progress thread runs.
import { workerData } from "node:worker_threads";
import { native } from "../../../ffi/base.ts";
import { words } from "../heap/heap.ts";
import { Root } from "../heap/layout.ts";
import { block_for } from "../progress/blocking.ts";
import type { Device } from "../resources/device.ts";
import { type Assignment, Control, Stage } from "../resources/progress_thread.ts";
import { g_runtime_fina, g_runtime_init_x } from "./resources.ts";
import { attach } from "./sharing.ts";

const { handle, thread, control } = workerData as Assignment;

function announce(stage: number): void {
  Atomics.store(control, Control.stage, stage);
  native.thread_wake(0);
}

try {
  g_runtime_init_x().thread(thread).alloc_default_device(false).shared(false)();
  Atomics.add(words, Root.running_progress_threads, 1);
  try {
    const device = attach(handle) as Device;
    announce(Stage.running);
    block_for(() => Atomics.load(control, Control.must_stop) !== 0 || device._freed, true);
  } finally {
    Atomics.sub(words, Root.running_progress_threads, 1);
    g_runtime_fina();
  }
} catch (error) {
  control[Control.text_size] = Buffer.from(control.buffer, Control.words * 4).write(String(error));
}
announce(Stage.ended);
