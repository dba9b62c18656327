// Learning that a peer has gone, from a receive that nobody ever sends to.
import * as lci from "../index.ts";
import { layer_id } from "./ids.ts";
import { per_runtime } from "./state.ts";

/** Told `LCI_PEER_FAILED`, or `LCI_CANCELLED` when this thread finalises. It must not block. */
export type OnGone = (error: lci.LciError) => void;

interface Watch {
  rank: number;
  thread: number;
  watchers: Set<{ on_gone: OnGone }>;
}

const state = per_runtime(() => {
  const watches = new Map<string, Watch>();
  function tell({ user_context, error }: lci.Status): void {
    const { rank, thread, watchers } = user_context as Watch;
    // A thread index can come back, so the next watcher asks afresh.
    watches.delete(`${rank} ${thread}`);
    for (const { on_gone } of watchers) on_gone(error as lci.LciError);
  }
  const receive = lci
    .post_recv_x(0, null)
    .matching_engine(lci.alloc_matching_engine_x().uid(layer_id("watch"))())
    .comp(lci.alloc_handler_x(tell).urgent(true)());
  function post(watch: Watch): void {
    receive.rank(watch.rank).remote_thread(watch.thread).user_context(watch)();
  }
  return { watches, post };
});

/**
 * Calls `on_gone` once, during progress, when a thread of a rank has died or left, after all that
 * it sent has been delivered. For one that is gone already, the call may come before this returns.
 * Gives a function that ends the watch. Watching does not keep the process alive.
 */
export function watch_peer(rank: number, thread: number, on_gone: OnGone): () => void {
  const { watches, post } = state();
  const key = `${rank} ${thread}`;
  const known = watches.get(key);
  const watch = known ?? { rank, thread, watchers: new Set() };
  const watcher = { on_gone };
  watch.watchers.add(watcher);
  if (known === undefined) {
    watches.set(key, watch);
    try {
      post(watch);
    } catch (error) {
      watches.delete(key);
      throw error;
    }
  }
  return () => void watch.watchers.delete(watcher);
}
