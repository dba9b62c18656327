// One round of progress: poll, handle the events, retry what was blocked, then run callbacks.

import { native } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { expire_deadlines } from "../base/deadlines.ts";
import { wide, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Peer, PeerState, PortRecord, Task, ThreadRecord } from "../heap/layout.ts";
import { here } from "../heap/thread.ts";
import { directory, look_up, read_directory } from "../membership/directory.ts";
import { has_due_failure, settle_failures } from "../membership/peer_failure.ts";
import { consider_staying } from "../membership/staying.ts";
import { GRANT_AT, grant_credit } from "../receive/credit.ts";
import { handle_events } from "../receive/dispatch.ts";
import { drain_ordered } from "../receive/ordering.ts";
import { read_thread_queue, route_unready, unready } from "../receive/registry.ts";
import { sweep_cancelled } from "../receive/sweep.ts";
import { drain_queue, proceed } from "../send/backlog.ts";
import { drain_inbox, lock_port, try_lock_port, unlock_port } from "../send/device_lock.ts";
import { read_stalled } from "../send/rendezvous.ts";
import { error_text } from "../state/endpoints.ts";
import { EVENT_CAPACITY, type Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { run_callbacks } from "../state/sink.ts";

const ROUNDS_PER_LISTEN = 16;
const MAX_QUIETING_POLLS = 512;

/** What else is due every few milliseconds. */
export const periodic_callbacks = new Set<() => void>();

/** The coarse clock, as the last poll saw it and as the last housekeeping did. */
let tick = 0;
let last_tick = 0;
let rounds = 0;

function progress_peer(port: Port, peer: PeerRef): boolean {
  let moved = false;
  const is_alive = words[peer + Peer.state] <= PeerState.connected;
  if (is_alive && words[peer + Peer.owed] >= GRANT_AT) moved = grant_credit(port, peer);
  if (words[peer + Peer.replies] !== 0 && drain_queue(port, peer, Peer.replies)) moved = true;
  if (words[peer + Peer.backlog] !== 0 && drain_queue(port, peer, Peer.backlog)) moved = true;
  if (words[peer + Peer.ordered_first] !== 0 && drain_ordered(port, peer)) moved = true;
  const due = wide(peer + Peer.fragments_due);
  if (due !== 0 && clock_ms() > due) {
    for (const op of read_stalled(port, peer)) proceed(port, op, Task.fin);
    moved = true;
  }
  const is_queued = (words[peer + Peer.replies] | words[peer + Peer.backlog]) !== 0;
  if (is_queued && words[peer + Peer.state] === PeerState.unknown) look_up(port, peer);
  if (
    is_queued ||
    due !== 0 ||
    words[peer + Peer.ordered_first] !== 0 ||
    (is_alive && words[peer + Peer.owed] >= GRANT_AT)
  )
    port.mark_busy(peer);
  return moved;
}

function progress_busy_peers(port: Port): boolean {
  let moved = false;
  let peer = words[port.record + PortRecord.busy] as PeerRef;
  words[port.record + PortRecord.busy] = 0;
  while (peer !== 0) {
    const next = words[peer + Peer.next_busy] as PeerRef;
    words[peer + Peer.busy] = 0;
    if (progress_peer(port, peer)) moved = true;
    peer = next;
  }
  port.recheck = false;
  return moved;
}

const poll = (port: Port, endpoint: number): boolean => {
  const result = native.endpoint_poll(endpoint, port.events, EVENT_CAPACITY);
  if (result < 0)
    throw new LciError("LCI_BACKEND", error_text(endpoint), { operation: "progress" });
  tick = result >> 8;
  if ((result & 0xff) === 0) return false;
  handle_events(port, result & 0xff);
  return true;
};

const progress_locked = (port: Port): boolean => {
  let moved = false;
  if (words[port.record + PortRecord.inbox] > 0) {
    drain_inbox(port);
    moved = true;
  }
  if (port.shm !== 0 && poll(port, port.shm)) moved = true;
  if (port.net !== 0 && poll(port, port.net)) moved = true;
  return (words[port.record + PortRecord.busy] !== 0 && progress_busy_peers(port)) || moved;
};

/** Needs the port's lock, and gives it up. */
const progress_and_unlock = (port: Port): boolean => {
  if (!port.shared) return progress_locked(port);
  try {
    // What other threads finished for this one comes before what it finishes now.
    const had_mail = read_thread_queue();
    return progress_locked(port) || had_mail;
  } finally {
    unlock_port(port);
  }
};

function poll_until_quiet(): void {
  for (const port of thread_ports.all) {
    for (
      let polls = 0, quiet = 0;
      polls < MAX_QUIETING_POLLS && quiet < 4 && lock_port(port);
      polls++
    ) {
      quiet = progress_and_unlock(port) ? 0 : quiet + 1;
    }
  }
  read_thread_queue();
}

export function run_periodic(): boolean {
  last_tick = tick;
  const had_news = read_directory();
  const now = clock_ms();
  if (has_due_failure(now)) {
    poll_until_quiet();
    settle_failures(now);
  }
  sweep_cancelled(now);
  consider_staying(now);
  for (const port of thread_ports.all) port.recheck = true;
  for (const periodic of periodic_callbacks) periodic();
  return expire_deadlines(now) || had_news;
}

/** Progresses one port, or all of this thread's. True if anything happened. */
export const progress_round = (only?: Port): boolean => {
  let moved = false;
  let polled = false;
  if (unready.length > 0) route_unready();
  const ports = only === undefined ? thread_ports.all : only.alone;
  for (let index = 0; index < ports.length; index++) {
    const port = ports[index];
    if (!try_lock_port(port)) continue;
    polled = true;
    if (progress_and_unlock(port)) moved = true;
  }
  if (words[here.record + ThreadRecord.queue] > 0 && read_thread_queue()) moved = true;
  if (tick !== last_tick) {
    if (run_periodic()) moved = true;
  } else if (
    (directory.awaited > 0 || !polled) &&
    ++rounds % ROUNDS_PER_LISTEN === 0 &&
    run_periodic()
  ) {
    moved = true;
  }
  return run_callbacks() || moved;
};
