// Blocking waits: spin briefly, then yield the core, then sleep.

import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { arm, has_limits, type Limits } from "../base/deadlines.ts";
import { error_of, Failure } from "../base/failure.ts";
import { current_job, here, no_runtime } from "../heap/thread.ts";
import { thrown } from "../state/sink.ts";
import { wake_event_loop } from "./event_loop.ts";
import { progress_round } from "./progress.ts";
import { prepare_sleep, wake_up } from "./sleep.ts";

/** While it spins, reading the clock after every round would delay the message that ends the wait. */
const ROUNDS_PER_CLOCK = 32;
export const SPIN_MS = 0.015;
const YIELD_MS = 1.5;
/** How long a wait that cannot be taken back goes on before it passes on what a handler threw. */
const THROW_TIMEOUT_MS = 1000;

/** Something that a blocking call waits for. */
export interface Wait {
  is_over(): boolean;
  /** A handler has thrown. Undoes the call and says so if that is clean; with `must`, at any cost. */
  interrupt(must: boolean): boolean;
}

function idle(wait: Wait, idle_ms: number): void {
  if (idle_ms < SPIN_MS) return;
  const sleep = idle_ms < YIELD_MS ? null : prepare_sleep(idle_ms, () => wait.is_over());
  if (sleep !== null)
    native.thread_sleep(sleep.fds, sleep.fds.length, Math.ceil(sleep.bound_ms * 1000));
  else native.thread_yield();
  if (idle_ms >= YIELD_MS && here.record !== 0) wake_up();
}

export function block(operation: string, wait: Wait): void {
  let idle_rounds = 0;
  let idle_since = 0;
  let idle_ms = 0;
  while (!wait.is_over()) {
    if (here.job === undefined) throw no_runtime(operation);
    if (thrown.length > 0 && wait.interrupt(idle_ms > THROW_TIMEOUT_MS)) throw thrown.shift();
    if (progress_round()) {
      idle_rounds = idle_ms = 0;
    } else if (++idle_rounds % ROUNDS_PER_CLOCK === 0 || idle_ms >= SPIN_MS) {
      if (idle_rounds === ROUNDS_PER_CLOCK) idle_since = clock_ms();
      idle_ms = clock_ms() - idle_since;
      idle(wait, idle_ms);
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
    });
  } finally {
    disarm?.();
  }
  if (result === null) throw error_of(failure, operation);
  return result;
}

/** Blocks the library's own work, which goes on whatever handlers throw. */
export function block_for(is_over: () => boolean): void {
  block("finalisation", { is_over, interrupt: () => false });
}
