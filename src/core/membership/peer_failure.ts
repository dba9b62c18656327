// Ranks, threads and devices that have gone. Their last messages may still be on the way, so
// sending stops at once, but what depends on them fails only after a pause and a thorough poll.

import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { Failure } from "../base/failure.ts";

import { ANY_SOURCE } from "../base/tags.ts";
import { words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Peer, Root } from "../heap/layout.ts";
import { here, job_state } from "../heap/thread.ts";
import { cancel_receive } from "../send/cancel.ts";
import { with_lock } from "../send/device_lock.ts";
import { causes } from "../state/op_status.ts";
import { thread_ports } from "../state/ports.ts";
import { live_requests, type Request } from "../state/request.ts";
import { call_later } from "../state/sink.ts";
import { broken, stop_sending } from "../transport/broken.ts";
import { fail_peer, peers_of } from "../transport/connection.ts";
import { fail_stranded } from "./teardown.ts";
import { tell_finalising, tell_gone, watchers_of } from "./watchers.ts";

const PAUSE_MS = 100;

interface PeerFailure {
  due: number;
  settle(): void;
}

/** A receive's thread, where it names none. */
export const UNNAMED = -1;

export const membership = job_state(() => ({
  pending: [] as PeerFailure[],
  /** Known to have gone, but not yet settled. */
  leaving_ranks: new Set<number>(),
  leaving_threads: new Set<string>(),
  has_lost_any: false,
  gone_ranks: new Set<number>(),
  /** By rank and thread: whether it left cleanly. */
  gone_threads: new Map<string, boolean>(),
  /** By rank and thread. `is_settled` once its last messages have had their time to arrive. */
  finalising_threads: new Map<string, { is_settled: boolean }>(),
  failed_ranks: [] as number[],
  failure_listeners: new Set<{ listener: (rank: number) => void }>(),
  /** By rank and thread: the Workers that the launcher did not start, until they finalise. */
  workers: new Map<string, { rank: number; thread: number }>(),
}));

function enqueue_failure(settle: () => void): void {
  membership.pending.push({ due: clock_ms() + PAUSE_MS, settle });
}

function adopt_broken_links(): void {
  for (const { port, peer, failure } of broken.links.splice(0))
    enqueue_failure(() => with_lock(port, () => fail_peer(port, peer, failure)));
}

/** All go through one queue, so that they take effect in the order in which they were learnt. */
function schedule_failure(settle: () => void): void {
  adopt_broken_links();
  enqueue_failure(settle);
}

export function has_pending_failures(): boolean {
  return membership.pending.length + broken.links.length > 0;
}

export function has_due_failure(now: number): boolean {
  if (broken.links.length > 0) adopt_broken_links();
  return membership.pending.length > 0 && membership.pending[0].due <= now;
}

/** Poll the ports dry first, so that the last messages of those who have gone are delivered. */
export function settle_failures(now: number): void {
  while (has_due_failure(now)) membership.pending.shift()?.settle();
}

export function lose_peers(is_lost: (peer: PeerRef) => boolean): void {
  for (const port of thread_ports.all) {
    // In a shared port, the thread that silenced a peer may be busy with other things by now.
    const is_new = (peer: PeerRef) => is_lost(peer) && (stop_sending(peer) || port.shared);
    const lost = with_lock(port, () => peers_of(port).filter(is_new)) ?? [];
    if (lost.length === 0) continue;
    schedule_failure(() =>
      with_lock(port, () => {
        for (const peer of lost) fail_peer(port, peer, Failure.peer_failed);
      }),
    );
  }
}

/** Progress threads do not count, as they never send. */
function is_only_thread(): boolean {
  return native.thread_count() - Atomics.load(words, Root.running_progress_threads) <= 1;
}

/** Whether nobody is left to send what a receive waits for. */
export const has_no_sender_left = (rank: number, thread: number): boolean => {
  return membership.has_lost_any && is_sender_gone(rank, thread);
};

const is_sender_gone = (rank: number, thread: number): boolean => {
  const { rank: my_rank, thread: my_thread } = here.job ?? { rank: -1, thread: -1 };
  if (rank === ANY_SOURCE)
    return (
      membership.gone_ranks.size > 0 &&
      membership.gone_ranks.size === here.rank_n - 1 &&
      is_only_thread()
    );
  if (membership.gone_ranks.has(rank)) return true;
  if (thread !== UNNAMED) return membership.gone_threads.has(`${rank} ${thread}`);
  return rank !== my_rank && membership.gone_threads.get(`${rank} ${my_thread}`) === false;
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
    if (!membership.leaving_threads.delete(key)) return;
    membership.gone_threads.set(key, clean);
    membership.has_lost_any = true;
    if (!membership.gone_ranks.has(rank) && !membership.leaving_ranks.has(rank))
      causes.by_rank.set(
        rank,
        `its thread ${thread} ${clean ? "has finalised" : "ended without finalising"}`,
      );
    if (clean) membership.workers.delete(key);
    watchers_of(rank, thread).forEach(tell_gone);
    // A receive from one's own rank waits for a Worker, and the last one has just died.
    const is_alone = !clean && rank === here.job?.rank && is_only_thread();
    const waits_for_it = (request: Request) =>
      request.thread === UNNAMED &&
      (request.rank === rank || (request.rank === ANY_SOURCE && here.rank_n === 1));
    fail_receives(
      (request) =>
        has_no_sender_left(request.rank, request.thread) || (is_alone && waits_for_it(request)),
      rank,
    );
    if (rank === here.job?.rank) fail_stranded();
  };
  membership.leaving_threads.add(key);
  schedule_failure(settle);
}

export function note_finalising(rank: number, thread: number): void {
  const news = { is_settled: false };
  membership.finalising_threads.set(`${rank} ${thread}`, news);
  schedule_failure(() => {
    news.is_settled = true;
    if (is_peer_finalising(rank, thread)) watchers_of(rank, thread).forEach(tell_finalising);
  });
}

export function forget_finalising(rank: number, thread: number): void {
  membership.finalising_threads.delete(`${rank} ${thread}`);
}

export function is_peer_finalising(rank: number, thread: number): boolean {
  return membership.finalising_threads.get(`${rank} ${thread}`)?.is_settled === true;
}

export function regain_thread(rank: number, thread: number): void {
  membership.leaving_threads.delete(`${rank} ${thread}`);
  membership.gone_threads.delete(`${rank} ${thread}`);
  if (thread >= (here.job?.thread_n ?? 0))
    membership.workers.set(`${rank} ${thread}`, { rank, thread });
}

export function lose_rank(rank: number, clean: boolean, cause: string): void {
  if (membership.leaving_ranks.has(rank)) return;
  membership.leaving_ranks.add(rank);
  causes.by_rank.set(rank, cause);
  lose_peers((peer) => words[peer + Peer.rank] === rank);
  schedule_failure(() => {
    membership.gone_ranks.add(rank);
    membership.has_lost_any = true;
    if (!clean) membership.failed_ranks.push(rank);
    watchers_of(rank).forEach(tell_gone);
    fail_receives((request) => has_no_sender_left(request.rank, request.thread), rank);
    for (const { listener } of clean ? [] : membership.failure_listeners)
      call_later(() => listener(rank), false);
  });
}
