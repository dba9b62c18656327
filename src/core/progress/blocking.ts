// Blocking waits: spin briefly, then yield the core, then sleep.
import { inspect } from "node:util";
import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { arm, has_limits, type Limits } from "../base/deadlines.ts";
import { error_of, Failure } from "../base/failure.ts";
import { log } from "../heap/log.ts";
import { current_job, here, no_runtime } from "../heap/thread.ts";
import { report_blocked, report_running } from "../membership/deadlock.ts";
import { activity } from "../membership/dump.ts";
import { has_thrown, thrown } from "../state/sink.ts";
import { wake_event_loop } from "./event_loop.ts";
import { progress_round } from "./progress.ts";
import { awaits_unannounced, prepare_sleep, wake_up } from "./sleep.ts";

/** While it spins, reading the clock after every round would delay the message that ends the wait. */
const ROUNDS_PER_CLOCK = 32;
export const SPIN_MS = 0.015;
const YIELD_MS = 1.5;
/** How long a wait that cannot be taken back goes on before it passes on what a handler threw. */
const THROW_TIMEOUT_MS = 1000;
/** After this long, a wait that cannot pass it on at least shows it. */
const SHOW_THROWN_MS = 3000;
const BLOCKED_MS = 1000;

let shown: unknown;

/** Something that a blocking call waits for. */
export interface Wait {
  is_over(): boolean;
  /** A handler has thrown. Undoes the call and says so if that is clean; with `must`, at any cost. */
  interrupt(must: boolean): boolean;
  /** Whether nothing but another thread can end it, time-outs aside. */
  is_endless(): boolean;
}

function idle(wait: Wait, idle_ms: number): void {
  if (idle_ms < SPIN_MS) return;
  const sleep = idle_ms < YIELD_MS ? null : prepare_sleep(idle_ms, () => wait.is_over());
  if (sleep !== null)
    native.thread_sleep(sleep.fds, sleep.fds.length, Math.ceil(sleep.bound_ms * 1000));
  else native.thread_yield();
  if (idle_ms >= YIELD_MS && here.record !== 0) wake_up();
}

function pass_on_thrown(operation: string, wait: Wait, waited_ms: number): void {
  if (wait.interrupt(waited_ms > THROW_TIMEOUT_MS)) throw thrown.shift();
  if (waited_ms < SHOW_THROWN_MS || shown === thrown.peek()) return;
  shown = thrown.peek();
  log(
    "error",
    () =>
      `${operation} cannot end yet, and a later call will throw what a handler threw: ${inspect(shown)}`,
  );
}

function note_long_wait(operation: string, wait: Wait, idle_ms: number): void {
  activity.blocked_in = operation;
  if (idle_ms > BLOCKED_MS && wait.is_endless()) report_blocked();
}

export function block(operation: string, wait: Wait): void {
  let idle_rounds = 0;
  let idle_since = 0;
  let idle_ms = 0;
  let thrown_at = 0;
  try {
    while (!wait.is_over()) {
      if (here.job === undefined) throw no_runtime(operation);
      if (has_thrown()) {
        thrown_at ||= clock_ms();
        pass_on_thrown(operation, wait, clock_ms() - thrown_at);
      }
      if (progress_round()) {
        idle_rounds = idle_ms = 0;
      } else if (++idle_rounds % ROUNDS_PER_CLOCK === 0 || idle_ms >= SPIN_MS) {
        if (idle_rounds === ROUNDS_PER_CLOCK) idle_since = clock_ms();
        idle_ms = clock_ms() - idle_since;
        if (idle_ms >= YIELD_MS) note_long_wait(operation, wait, idle_ms);
        idle(wait, idle_ms);
      }
    }
  } finally {
    if (activity.blocked_in !== "") {
      activity.blocked_in = "";
      report_running();
    }
  }
  wake_event_loop();
}

/** Blocks until `poll` gives something. It must be harmless to stop waiting. */
export function block_until<T>(operation: string, limits: Limits, poll: () => T | null): T {
  let result = poll();
  if (result !== null) return result;
  current_job(operation);
  let failure: number = limits.signal?.aborted ? Failure.cancelled : Failure.none;
  const disarm = has_limits(limits) ? arm(limits, (cause) => (failure = cause)) : undefined;
  try {
    block(operation, {
      is_over() {
        result ??= poll();
        return result !== null || failure !== Failure.none;
      },
      interrupt: () => true,
      is_endless: () => limits.signal === undefined && !awaits_unannounced(),
    });
  } finally {
    disarm?.();
  }
  if (result === null) throw error_of(failure, operation);
  return result;
}

/** Blocks the library's own work, which goes on whatever handlers throw. */
export function block_for(is_over: () => boolean, is_endless = false): void {
  block("the library's own work", {
    is_over,
    interrupt: () => false,
    is_endless: () => is_endless,
  });
}
