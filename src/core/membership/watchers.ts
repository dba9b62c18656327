// Listeners for one thread of one rank: it is finalising, or it has gone.
import type { LciError } from "../../../ffi/errors.ts";
import { error_of, Failure } from "../base/failure.ts";
import { causes } from "../state/op_status.ts";
import { call_later } from "../state/sink.ts";

export interface Watcher {
  readonly rank: number;
  readonly thread: number;
  readonly on_gone: (error: LciError) => void;
  readonly on_finalising: (() => void) | undefined;
  is_stopped: boolean;
}

const by_rank = new Map<number, Set<Watcher>>();

/** Counts the times that all watches have ended, so that timers can end with them. */
export let watch_generation = 0;

/** Gives a function that stops it, even if a call is due already. */
export function add_watcher(watcher: Watcher): () => void {
  const watchers = by_rank.get(watcher.rank) ?? new Set();
  by_rank.set(watcher.rank, watchers.add(watcher));
  return () => {
    watcher.is_stopped = true;
    watchers.delete(watcher);
  };
}

/** Without `thread`, those of all the rank's threads. */
export function watchers_of(rank: number, thread?: number): Watcher[] {
  return [...(by_rank.get(rank) ?? [])].filter(
    (watcher) => watcher.thread === (thread ?? watcher.thread),
  );
}

export function tell_finalising(watcher: Watcher): void {
  call_later(() => watcher.is_stopped || watcher.on_finalising?.(), true);
}

function end_watch(watcher: Watcher, error: LciError): void {
  by_rank.get(watcher.rank)?.delete(watcher);
  call_later(() => watcher.is_stopped || watcher.on_gone(error), true);
}

export function tell_gone(watcher: Watcher): void {
  const { rank } = watcher;
  end_watch(watcher, error_of(Failure.peer_failed, "watch_peer", rank, causes.by_rank.get(rank)));
}

/** For a thread that finalises, or frees its default device. */
export function end_watches(failure: number): void {
  watch_generation++;
  for (const watchers of by_rank.values())
    for (const watcher of watchers) end_watch(watcher, error_of(failure, "watch_peer"));
}
