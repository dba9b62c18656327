// What a library on top of this one needs of progress: timers, later calls, and news of peers.
import type { LciError } from "../../../ffi/errors.ts";
import { arm as arm_deadline, type Limits } from "../base/deadlines.ts";
import { Failure } from "../base/failure.ts";
import type { Status } from "../base/status.ts";
import { current_job } from "../heap/thread.ts";
import { describers } from "../membership/dump.ts";
import { has_no_sender_left, is_peer_finalising, membership } from "../membership/peer_failure.ts";
import {
  add_watcher,
  tell_finalising,
  tell_gone,
  watch_generation,
} from "../membership/watchers.ts";
import { check_rank } from "../post/params.ts";
import { wake_event_loop } from "../progress/event_loop.ts";
import { Comp } from "../resources/comp.ts";
import { pending_request, Request } from "../state/request.ts";
import { call_later } from "../state/sink.ts";
import { has_spans, note, now } from "../tracing/recorder.ts";

/** Which limit was reached: the `timeout`, or the `signal`. */
export type LimitCode = "LCI_TIMEOUT" | "LCI_CANCELLED";

/**
 * Calls a function during later progress, as a handler is called, and after those that are due.
 * An `urgent` one also runs while a handler blocks, and must not block itself.
 */
export function defer(action: () => void, urgent = false): void {
  call_later(action, urgent);
  wake_event_loop();
}

/**
 * Calls `on_limit` once, unless the function that this gives is called first: as an urgent handler
 * when `timeout` has passed or if `signal` is aborted already, and else at once when that aborts. A
 * timer needs progress, does not keep the process alive, and is dropped when the thread finalises.
 */
export function arm(limits: Limits, on_limit: (code: LimitCode) => void): () => void {
  const generation = watch_generation;
  let is_armed = true;
  const later = (code: LimitCode) =>
    call_later(() => is_armed && generation === watch_generation && on_limit(code), true);
  if (limits.signal?.aborted) later("LCI_CANCELLED");
  const disarm = arm_deadline(limits.signal?.aborted ? {} : limits, (failure) =>
    failure === Failure.timeout ? later("LCI_TIMEOUT") : on_limit("LCI_CANCELLED"),
  );
  wake_event_loop();
  return () => {
    is_armed = false;
    disarm();
  };
}

/**
 * Watches a thread of a rank, until the function that this gives is called. `on_finalising` is called
 * once `is_finalising` holds for it. `on_gone` ends the watch: with `LCI_PEER_FAILED` when the thread
 * has died or left and all that it sent has been delivered, or with `LCI_CANCELLED` when this thread
 * finalises. Both run as urgent handlers, also for what has happened already.
 */
export function watch_peer(
  rank: number,
  thread: number,
  on_gone: (error: LciError) => void,
  on_finalising?: () => void,
): () => void {
  current_job("watch_peer");
  check_rank("watch_peer", rank);
  const watcher = { rank, thread, on_gone, on_finalising, is_stopped: false };
  const stop = add_watcher(watcher);
  if (has_no_sender_left(rank, thread)) tell_gone(watcher);
  else if (is_peer_finalising(rank, thread)) tell_finalising(watcher);
  else return stop;
  wake_event_loop();
  return stop;
}

/**
 * The threads of the job: all that the launcher started, and the other Workers that have initialised
 * and not finalised, as far as progress has learnt.
 */
export function* list_threads(): Generator<{ readonly rank: number; readonly thread: number }> {
  const { rank_n, thread_n } = current_job("list_threads");
  for (let rank = 0; rank < rank_n; rank++)
    for (let thread = 0; thread < thread_n; thread++) yield { rank, thread };
  yield* membership.workers.values();
}

/** Adds a library's own lines to `dump_state()`, until the function that this gives is called. */
export function add_to_dump(describe: () => Iterable<string>): () => void {
  describers.add(describe);
  return () => void describers.delete(describe);
}

/** Writes into the trace of `lci run --trace`. */
export interface Tracer {
  /** The trace's clock. */
  now(): number;
  /** A slice from `began` until now. An arrow joins the `"out"` and the `"in"` of the same `arrow`. */
  slice(name: string, began: number, way?: "out" | "in", arrow?: string): void;
}

/** Undefined unless this thread is being traced. */
export function get_tracer(): Tracer | undefined {
  if (!has_spans) return undefined;
  return {
    now,
    slice(name, at, way, arrow) {
      const end = way && arrow !== undefined ? { way, channel: `library ${arrow}` } : undefined;
      note({ kind: "call", name, at, returned: now(), end, args: {} });
    },
  };
}

/** False if the operation that answered `posted` has ended, or is known to end into another object. */
export function may_signal(posted: Status, comp: Comp): boolean {
  const detail = posted._detail as { sink?: unknown } | undefined;
  const sink = detail instanceof Request ? (pending_request(posted)?.sink ?? null) : detail?.sink;
  return sink === comp || (sink !== null && !(sink instanceof Comp));
}
