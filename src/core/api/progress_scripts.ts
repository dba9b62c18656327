// The body of a progress thread, and how a library adds work of its own to it.
import { workerData } from "node:worker_threads";
import { native } from "../../../ffi/base.ts";
import { words } from "../heap/heap.ts";
import { Root } from "../heap/layout.ts";
import { block_for } from "../progress/blocking.ts";
import { watched_records } from "../progress/sleep.ts";
import type { Device } from "../resources/device.ts";
import {
  type Assignment,
  Control,
  type ProgressScript,
  Stage,
} from "../resources/progress_thread.ts";
import type { CompletionQueue } from "../resources/queue.ts";
import { g_runtime_fina, g_runtime_init_x } from "./resources.ts";
import { attach } from "./sharing.ts";

export type { ProgressScript };

/** A library's work in a progress thread. */
export interface ProgressWork {
  /** A shared queue whose statuses wake the thread. */
  readonly queue: CompletionQueue;
  /** Called after each round of progress. Says whether the thread ends, which it may once it `must_stop`. */
  poll(must_stop: boolean): boolean;
}

/** Has one of a device's progress threads run a script, from now on. One that runs is started anew. */
export function set_progress_script(device: Device, script: ProgressScript): void {
  device._progress_script = script;
  const threads = [...device._progress_threads];
  if (!threads.some((thread) => thread._script === script)) threads[0]?._restart();
}

/** All that a {@link ProgressScript}'s Worker does. `open` is called once it has attached the device. */
export function run_progress_thread(open?: (device: Device) => ProgressWork): void {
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
      const work = open?.(device);
      if (work !== undefined) watched_records.add(work.queue._record);
      announce(Stage.running);
      block_for(() => {
        const must_stop = Atomics.load(control, Control.must_stop) !== 0;
        return device._freed || (work?.poll(must_stop) ?? must_stop);
      }, true);
    } finally {
      Atomics.sub(words, Root.running_progress_threads, 1);
      g_runtime_fina();
    }
  } catch (error) {
    const text = Buffer.from(control.buffer, Control.words * 4);
    control[Control.text_size] = text.write(String(error));
  }
  announce(Stage.ended);
}
