// A Worker that does nothing but progress a shared device.

import type { Worker } from "node:worker_threads";
import { native } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { start_worker } from "../../../ffi/workers.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { invalid } from "../base/param.ts";
import { words } from "../heap/heap.ts";
import { Root } from "../heap/layout.ts";
import { block_for } from "../progress/blocking.ts";
import { sleep_lightly } from "../progress/sleep.ts";
import type { Device } from "./device.ts";
import type { Handle } from "./handle.ts";
import { handle_of } from "./share.ts";

export const Stage = { starting: 0, running: 1, ended: 2 } as const;
/** The words that both threads see. The text of a failure follows them. */
export const Control = { stage: 0, must_stop: 1, text_size: 2, words: 3 } as const;

export interface Assignment {
  handle: Handle<unknown>;
  thread: number;
  control: Int32Array;
}

/** A library's own script for a progress thread. */
export interface ProgressScript {
  /** Starts a Worker that has all of `assignment` in its `workerData`, and calls `run_progress_thread`. */
  start(assignment: object): Worker;
  /** Called once that Worker has ended. */
  on_end(): void;
}

const TEXT_BYTES = 1024;
const FIRST_INDEX = 65000;
const INDICES = 65536 - FIRST_INDEX;
const TIMEOUT_MS = 30_000;

/** Keeps a shared device moving. It ends by itself when the device is freed. */
export class ProgressThread implements Disposable {
  /** @internal */
  _script: ProgressScript | undefined = undefined;
  #control = new Int32Array(new SharedArrayBuffer(0));
  readonly #device: Device;

  /** @internal */
  constructor(device: Device) {
    if (!device.get_attr_shared())
      throw invalid(
        "start_progress_thread",
        "the device is not shared; allocate it with .shared(true)",
      );
    this.#device = device;
    this.#start();
  }

  /** @internal */
  _restart(): void {
    this.stop();
    this.#start();
  }

  #start(): void {
    const device = this.#device;
    const is_taken = [...device._progress_threads].some(({ _script }) => _script !== undefined);
    this._script = is_taken ? undefined : device._progress_script;
    this.#control = new Int32Array(new SharedArrayBuffer(Control.words * 4 + TEXT_BYTES));
    const workerData: Assignment = {
      handle: handle_of(device),
      thread: FIRST_INDEX + (Atomics.add(words, Root.progress_threads, 1) % INDICES),
      control: this.#control,
    };
    const worker =
      this._script?.start(workerData) ??
      start_worker(import.meta.url, "../api/progress_thread_entry", { workerData });
    worker.unref();
    device._progress_threads.add(this);
    this.#wait_for(Stage.running);
    if (Atomics.load(this.#control, Control.stage) !== Stage.running) this.stop();
  }

  #wait_for(stage: number): void {
    const deadline = clock_ms() + TIMEOUT_MS;
    block_for(() => {
      sleep_lightly();
      return Atomics.load(this.#control, Control.stage) >= stage || clock_ms() > deadline;
    });
  }

  /** Ends the thread and waits for that. Throws if it had failed. Safe to call again. */
  stop(): void {
    if (!this.#device._progress_threads.delete(this)) return;
    const control = this.#control;
    Atomics.store(control, Control.must_stop, 1);
    native.thread_wake(0);
    if (Atomics.load(control, Control.stage) !== Stage.starting) this.#wait_for(Stage.ended);
    this._script?.on_end();
    const text = Buffer.from(control.buffer, Control.words * 4, control[Control.text_size]);
    const problem =
      Atomics.load(control, Control.stage) === Stage.ended ? text.toString() : "it does not answer";
    if (problem) throw new LciError("LCI_BACKEND", `the progress thread failed: ${problem}`);
  }

  /** The same as `stop`. */
  [Symbol.dispose](): void {
    this.stop();
  }
}
