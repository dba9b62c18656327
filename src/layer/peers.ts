// Peers that are finalising or gone, and the waits that only they could have ended.
import * as lci from "../index.ts";
import { throwing_later } from "./completions.ts";

const { arm, defer, list_threads } = lci.idiom;

export interface ThreadAddress {
  readonly rank: number;
  readonly thread: number;
}

/** The threads that could end a wait. It is asked anew each time, as Workers come and go. */
export type Peers = () => Iterable<ThreadAddress>;

/** A transport counts as empty after so many idle polls. A flood ends the polling too. */
const POLLS = { idle: 2, most: 256 };
const PING_INTERVAL = { timeout: 250 };
/** What a finalising thread had posted, and what its handlers answer, has this long to arrive. */
export const GRACE = { timeout: 500 };
/** Offload and progress threads have the indexes from here on. */
export const FIRST_LIBRARY_THREAD = 60_000;

/** The program's threads, on all ranks, but for this one. */
export function* other_threads(): Generator<ThreadAddress> {
  const [rank, thread] = [lci.get_rank_me(), lci.get_thread_me()];
  for (const other of list_threads())
    if (other.thread < FIRST_LIBRARY_THREAD && (other.rank !== rank || other.thread !== thread))
      yield other;
}

/**
 * As the core's `watch_peer`, for a layer that asks a finalising peer whether it has more to do:
 * `ping` is called again and again, for as long as the peer is finalising and this thread is not.
 */
export function watch_and_ping(
  { rank, thread }: ThreadAddress,
  on_gone: (error: lci.LciError) => void,
  ping: () => void,
): () => void {
  let disarm: (() => void) | undefined;
  function repeat(): void {
    disarm?.();
    if (!lci.is_finalising_x(rank).remote_thread(thread)()) return;
    disarm = arm(PING_INTERVAL, repeat);
    // Finalisation ends only after a round in which nobody sent.
    if (!lci.is_finalising(lci.get_rank_me())) ping();
  }
  const unwatch = lci.idiom.watch_peer(rank, thread, on_gone, repeat);
  return () => {
    disarm?.();
    unwatch();
  };
}

/**
 * Calls `then` once all of `peers` are gone or finalising, and have had their time to send the rest.
 * With no peers it never does. Only one is watched at a time, so the size of the job costs nothing.
 */
export function when_none_left(peers: Peers, then: (error: lci.LciError) => void): () => void {
  let stop: (() => void) | undefined;
  let failure: lci.LciError | undefined;
  function watch_next(rest: Iterator<ThreadAddress>, at_end: () => void): void {
    stop?.();
    const { done, value: peer } = rest.next();
    if (done) {
      at_end();
      return;
    }
    function pass(error: lci.LciError): void {
      if (error.code !== "LCI_PEER_FAILED") return;
      failure ??= error;
      watch_next(rest, at_end);
    }
    const problem = "that rank is finalising, and no other is left that could end this wait";
    stop = lci.idiom.watch_peer(peer.rank, peer.thread, pass, () =>
      pass(new lci.LciError("LCI_PEER_FAILED", problem, { rank: peer.rank })),
    );
  }
  const watch_all = (at_end: () => void) => watch_next(peers()[Symbol.iterator](), at_end);
  // The second pass finds the threads that have started meanwhile.
  watch_all(() => {
    if (failure) stop = arm(GRACE, () => watch_all(() => then(failure as lci.LciError)));
  });
  return () => stop?.();
}

/**
 * Calls a function, as an urgent handler, once the messages that have arrived by now are handled. A
 * request is then seen together with its cancellation.
 */
export function after_arrivals(action: () => void): void {
  function poll_dry(): void {
    for (let polls = 0, idle = 0; polls < POLLS.most && idle < POLLS.idle; polls++)
      idle = lci.progress().is_done() ? 0 : idle + 1;
  }
  defer(() => {
    throwing_later(poll_dry);
    defer(action, true);
  }, true);
}
