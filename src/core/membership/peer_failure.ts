// Ranks, threads and devices that have gone. Their last messages may still be on the way, so
// sending stops at once, but what depends on them fails only after a pause and a thorough poll.
import { native } from "../../../ffi/base.ts";
import { Failure } from "../base/failure.ts";
import { DONE } from "../base/status.ts";
import { ANY_SOURCE } from "../base/tags.ts";
import { words } from "../heap/heap.ts";
import { Peer } from "../heap/layout.ts";
import { here } from "../heap/thread.ts";
import { cancel_receive } from "../send/cancel.ts";
import { with_lock } from "../send/device_lock.ts";
import { causes } from "../state/op_status.ts";
import { thread_ports } from "../state/ports.ts";
import { live_requests, type Request } from "../state/request.ts";
import { Callback, deliver, Mode } from "../state/sink.ts";
import { broken_links, stop_sending } from "../transport/broken.ts";
import { fail_peer, peers_of } from "../transport/connection.ts";
import { fail_stranded } from "./teardown.ts";

const PAUSE_MS = 100;

interface PeerFailure {
  due: number;
  settle(): void;
}

/** A receive's thread, where it names none. */
export const UNNAMED = -1;

let pending_failures: PeerFailure[] = [];
export const gone_ranks = new Set<number>();
/** By rank and thread: whether it left cleanly. */
const gone_threads = new Map<string, boolean>();
export const failed_ranks: number[] = [];
export const failure_listeners = new Set<{ mode: number; listener: (rank: number) => void }>();

function enqueue_failure(settle: () => void): void {
  pending_failures.push({ due: performance.now() + PAUSE_MS, settle });
}

function adopt_broken_links(): void {
  for (const { port, peer, failure } of broken_links.splice(0))
    enqueue_failure(() => with_lock(port, () => fail_peer(port, peer, failure)));
}

/** All go through one queue, so that they take effect in the order in which they were learnt. */
function schedule_failure(settle: () => void): void {
  adopt_broken_links();
  enqueue_failure(settle);
}

export function has_pending_failures(): boolean {
  return pending_failures.length + broken_links.length > 0;
}

export function has_due_failure(now: number): boolean {
  if (broken_links.length > 0) adopt_broken_links();
  return pending_failures.length > 0 && pending_failures[0].due <= now;
}

/** Poll the ports dry first, so that the last messages of those who have gone are delivered. */
export function settle_failures(now: number): void {
  while (has_due_failure(now)) pending_failures.shift()?.settle();
}

export function lose_peers(is_lost: (peer: number) => boolean): void {
  for (const port of thread_ports.all) {
    // In a shared port, the thread that silenced a peer may be busy with other things by now.
    const is_new = (peer: number) => is_lost(peer) && (stop_sending(peer) || port.shared);
    const lost = with_lock(port, () => peers_of(port).filter(is_new)) ?? [];
    if (lost.length === 0) continue;
    schedule_failure(() =>
      with_lock(port, () => {
        for (const peer of lost) fail_peer(port, peer, Failure.peer_failed);
      }),
    );
  }
}

/** Whether nobody is left to send what a receive waits for. */
export const has_no_sender_left = (rank: number, thread: number): boolean => {
  if (gone_ranks.size === 0 && gone_threads.size === 0) return false;
  const { rank: my_rank, thread: my_thread } = here.job ?? { rank: -1, thread: -1 };
  if (rank === ANY_SOURCE)
    return (
      gone_ranks.size > 0 && gone_ranks.size === here.rank_n - 1 && native.thread_count() === 1
    );
  if (gone_ranks.has(rank)) return true;
  if (thread !== UNNAMED) return gone_threads.has(`${rank} ${thread}`);
  return rank !== my_rank && gone_threads.get(`${rank} ${my_thread}`) === false;
};

function fail_receives(is_lost: (request: Request) => boolean, rank: number): void {
  for (const request of live_requests()) {
    if (request.matcher !== null && is_lost(request))
      cancel_receive(request, Failure.peer_failed, rank);
  }
}

export function lose_thread(rank: number, thread: number, clean: boolean): void {
  const key = `${rank} ${thread}`;
  const settle = () => {
    if (!leaving_threads.delete(key)) return;
    gone_threads.set(key, clean);
    if (!gone_ranks.has(rank) && !leaving_ranks.has(rank))
      causes.set(
        rank,
        `its thread ${thread} ${clean ? "has finalised" : "ended without finalising"}`,
      );
    // A receive from one's own rank waits for a Worker, and the last one has just died.
    const is_alone = !clean && rank === here.job?.rank && native.thread_count() === 1;
    const waits_for_it = (request: Request) =>
      request.thread === UNNAMED &&
      (request.rank === rank || (request.rank === ANY_SOURCE && here.rank_n === 1));
    fail_receives(
      (request) =>
        has_no_sender_left(request.rank, request.thread) || (is_alone && waits_for_it(request)),
      rank,
    );
    if (rank === here.job?.rank) fail_stranded();
    if (!clean && thread === here.job?.thread) announce(rank, Mode.library_callback);
  };
  leaving_threads.add(key);
  schedule_failure(settle);
}

/** By rank and thread. `is_settled` once its last messages have had their time to arrive. */
const finalising_threads = new Map<string, { is_settled: boolean }>();

export function note_finalising(rank: number, thread: number): void {
  const news = { is_settled: false };
  finalising_threads.set(`${rank} ${thread}`, news);
  schedule_failure(() => {
    news.is_settled = true;
  });
}

export function forget_finalising(rank: number, thread: number): void {
  finalising_threads.delete(`${rank} ${thread}`);
}

export function is_peer_finalising(rank: number, thread: number): boolean {
  return finalising_threads.get(`${rank} ${thread}`)?.is_settled === true;
}

const leaving_threads = new Set<string>();
const leaving_ranks = new Set<number>();

export function regain_thread(rank: number, thread: number): void {
  leaving_threads.delete(`${rank} ${thread}`);
  gone_threads.delete(`${rank} ${thread}`);
}

function announce(rank: number, to: number): void {
  for (const { mode, listener } of failure_listeners) {
    if (mode === to) deliver(new Callback(mode, () => listener(rank)), DONE);
  }
}

export function lose_rank(rank: number, clean: boolean, cause: string): void {
  if (leaving_ranks.has(rank)) return;
  leaving_ranks.add(rank);
  causes.set(rank, cause);
  lose_peers((peer) => words[peer + Peer.rank] === rank);
  schedule_failure(() => {
    gone_ranks.add(rank);
    if (!clean) failed_ranks.push(rank);
    announce(rank, Mode.library_callback);
    fail_receives((request) => has_no_sender_left(request.rank, request.thread), rank);
    if (!clean) announce(rank, Mode.user_callback);
  });
}

export function forget_failures(): void {
  pending_failures = [];
  failed_ranks.length = broken_links.length = 0;
  for (const known of [
    gone_ranks,
    gone_threads,
    finalising_threads,
    leaving_ranks,
    leaving_threads,
    failure_listeners,
    causes,
  ])
    known.clear();
}
