// Progress from the event loop, while something is awaited. It spins through microtasks, so that
// other promises run in between, lets the event loop turn every millisecond, and at last sleeps.

import { clearTimeout, setImmediate, setTimeout } from "node:timers";
import { native, on_native_wake } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { Deque } from "../base/deque.ts";
import { words } from "../heap/heap.ts";
import { PortRecord } from "../heap/layout.ts";
import { here } from "../heap/thread.ts";
import { is_drained } from "../membership/teardown.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { handler_promises, thrown } from "../state/sink.ts";
import { progress_round } from "./progress.ts";
import { prepare_sleep, wake_up } from "./sleep.ts";

const TURN_MS = 1;
const SPIN_MS = 0.02;
const YIELD_MS = 0.2;
const STEPS_PER_CLOCK = 32;
/** Under `bun test`, fake timers stop even those of `node:timers`. The watch then ends the sleep. */
const LATE_TIMER_MS = 5;
const { queueMicrotask } = globalThis;
const RESOLVED = Promise.resolve();

/** Looks at something that no event announces, and says whether it changed. */
export const pollers = new Set<() => boolean>();

let awaited = 0;
let is_scheduled = false;
/** Set while the event loop is owed a turn. Promises that settle meanwhile wait for it, in order. */
let is_yielding = false;
const postponed = new Deque<() => void>();
let timer: ReturnType<typeof setTimeout> | undefined;
let steps = 0;
let turn_began = 0;
let idle_since = 0;

function turn(): void {
  is_yielding = false;
  turn_began = clock_ms();
  while (postponed.length > 0) postponed.shift()();
  schedule_progress();
}

/** Counts a step of work. Gives the time if it looked at the clock, else 0. */
function step(): number {
  if (++steps % STEPS_PER_CLOCK !== 0 || is_yielding) return 0;
  const now = clock_ms();
  if (now - turn_began > TURN_MS) {
    is_yielding = true;
    setImmediate(turn);
  }
  return now;
}

function run_pollers(): boolean {
  let moved = false;
  if (pollers.size > 0) for (const poller of pollers) if (poller()) moved = true;
  return moved;
}

function is_busy(port: Port): boolean {
  // Others may keep a shared port busy for ever; only what its transport holds must not be left.
  if (port.shared) return port.net !== 0 && !is_drained(port, false);
  return words[port.record + PortRecord.busy] !== 0 || port.has_pending();
}

function sleep(idle_ms: number): boolean {
  const plan = prepare_sleep(idle_ms, run_pollers);
  if (plan === null) {
    if (here.record !== 0) wake_up();
    return false;
  }
  on_native_wake(wake_event_loop);
  native.watch(plan.fds, plan.fds.length, Math.ceil(plan.bound_ms) + LATE_TIMER_MS);
  timer = setTimeout(wake_event_loop, plan.bound_ms);
  // Queued work of the library's own does not keep the process alive.
  if (awaited === 0) timer.unref();
  return true;
}

function throw_uncaught(error: unknown): void {
  queueMicrotask(() => {
    throw error;
  });
}

function pump(): void {
  is_scheduled = false;
  if (here.job === undefined || is_yielding) return;
  const progressed = progress_round();
  if (run_pollers() || progressed) idle_since = 0;
  // JavaScriptCore compiles a new stub again and again for a store to an empty array's length.
  if (handler_promises.length > 0) handler_promises.splice(0);
  while (thrown.length > 0) throw_uncaught(thrown.shift());
  if (awaited === 0 && !thread_ports.all.some(is_busy)) return;
  const now = step();
  if (now !== 0) {
    idle_since ||= now;
    if (now - idle_since > YIELD_MS && !is_scheduled && sleep(now - idle_since)) return;
    if (now - idle_since > SPIN_MS) native.thread_yield();
  }
  schedule_progress();
}

function stop_sleeping(): void {
  clearTimeout(timer);
  timer = undefined;
  if (here.record !== 0) wake_up();
  // A wake-up that brings nothing goes back to sleep after one round.
  steps = STEPS_PER_CLOCK - 1;
  turn_began = clock_ms();
}

/** Makes sure that a round of progress follows soon. */
export function schedule_progress(): void {
  if (timer !== undefined) stop_sleeping();
  if (is_scheduled || is_yielding) return;
  is_scheduled = true;
  RESOLVED.then(pump);
}

thread_ports.schedule_progress = schedule_progress;

/** For calls that may have changed what a sleeping event loop waits for. */
export const wake_event_loop = (): void => {
  if (timer !== undefined) schedule_progress();
};

/** Keeps progress going and the process alive, until as many calls of `let_go`. */
export function ref_event_loop(): void {
  awaited++;
  idle_since = 0;
  schedule_progress();
}

export function unref_event_loop(): void {
  if (--awaited === 0) wake_event_loop();
}

/** Settles a promise, after a turn of the event loop if one is due. */
export function settle<T>(action: (value: T) => void, value: T): void {
  step();
  if (is_yielding) postponed.push(() => action(value));
  else action(value);
}

/** `Promise.resolve`, except that a loop over such promises cannot starve timers. */
export function ready<T>(value: T): Promise<T> {
  step();
  return is_yielding
    ? new Promise((resolve) => postponed.push(() => resolve(value)))
    : Promise.resolve(value);
}

export function stop_event_loop(): void {
  if (timer !== undefined) stop_sleeping();
  native.watch_stop();
}
