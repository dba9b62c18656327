// Brings the ports of a runtime to rest, together with the same thread index on every other rank.

import { clock_ms } from "../../bootstrap/clock.ts";
import { Failure } from "../base/failure.ts";
import { Kind, Word } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Op, Peer, PeerState, PortRecord, Task } from "../heap/layout.ts";
import { peer_of } from "../heap/op.ts";
import { current_job } from "../heap/thread.ts";
import { directory } from "../membership/directory.ts";
import { activities } from "../membership/dump.ts";
import { is_drained } from "../membership/teardown.ts";
import { engines, sift_unrouted } from "../receive/registry.ts";
import { refuse, sender_waits } from "../receive/tag_match.ts";
import { proceed } from "../send/backlog.ts";
import { with_lock } from "../send/device_lock.ts";
import type { Port } from "../state/port.ts";
import { fail_peer, peers_of, route_of } from "../transport/connection.ts";
import { control_op } from "../transport/op_lists.ts";
import { block_for } from "./blocking.ts";
import { periodic_callbacks } from "./progress.ts";

/** How long a message waits for a device of another thread index to appear, or to confirm it. */
const ABSENT_THREAD_TIMEOUT_MS = 10_000;

/** Most finalisations are over before this, and then cost the other ranks no announcement. */
const QUIET_MS = 250;

/**
 * Runs the waits of a thread's last finalisation. If they last, and no collective is under way here,
 * the others are told, as they may be waiting for a call that this thread has skipped.
 */
export function while_finalising(wait: () => void): void {
  let busy_at = clock_ms();
  const periodic = () => {
    if (activities.size > 0) busy_at = clock_ms();
    if (clock_ms() - busy_at < QUIET_MS) return;
    periodic_callbacks.delete(periodic);
    current_job("finalisation").announce_finalising();
  };
  periodic_callbacks.add(periodic);
  try {
    wait();
  } finally {
    periodic_callbacks.delete(periodic);
  }
}

function vote(yes: boolean): boolean {
  directory.votes = undefined;
  directory.awaited++;
  current_job("finalisation").vote(yes);
  block_for(() => directory.votes !== undefined);
  return directory.votes === true;
}

function each_peer(ports: Port[], visit: (port: Port, peer: PeerRef) => void): void {
  for (const port of ports) {
    with_lock(port, () => {
      for (const peer of peers_of(port)) visit(port, peer);
    });
  }
}

/** Senders that wait for a receive would otherwise wait for ever. */
function refuse_unmatched(ports: Port[]): void {
  const is_doomed = (message: OpRef) =>
    (words[message + Op.word] & Word.kind) === Kind.send &&
    sender_waits(message) &&
    ports.some((port) => port.record === words[peer_of(message) + Peer.port]);
  const doomed: OpRef[] = [];
  for (const matcher of new Set(engines.values())) {
    if (!matcher.lock()) continue;
    for (const message of matcher.unexpected().filter(is_doomed)) {
      matcher.remove_unexpected(message);
      doomed.push(message);
    }
    matcher.unlock();
  }
  sift_unrouted((message) => is_doomed(message) && doomed.push(message) > 0);
  for (const message of doomed) refuse(message);
}

function ask_to_confirm(port: Port, peer: PeerRef): void {
  words[peer + Peer.unconfirmed] = 1;
  proceed(port, control_op(peer, 0, 0, 0), Task.fence);
}

/** Waits until all that was sent has arrived, and says whether there was anything. */
function deliver_all(ports: Port[]): boolean {
  let any = false;
  each_peer(ports, (port, peer) => {
    if (words[peer + Peer.active] === 0) return;
    words[peer + Peer.active] = 0;
    any = true;
    // Threads of another index may be computing, so they are not asked to confirm yet.
    if (words[peer + Peer.thread] === port.thread) ask_to_confirm(port, peer);
  });
  block_for(() => ports.every((port) => is_drained(port)));
  return any;
}

/** Closing a connection can reset it, which loses what the other end has not read. */
function await_other_threads(ports: Port[]): void {
  const { rank } = current_job("finalisation");
  each_peer(ports, (port, peer) => {
    const is_other = words[peer + Peer.thread] !== port.thread && words[peer + Peer.rank] !== rank;
    const is_connected = words[peer + Peer.state] === PeerState.connected;
    if (is_other && is_connected && !route_of(peer).endsWith("shm")) ask_to_confirm(port, peer);
  });
  const deadline = clock_ms() + ABSENT_THREAD_TIMEOUT_MS;
  block_for(() => clock_ms() > deadline || ports.every((port) => is_drained(port)));
}

export function quiesce(ports: Port[]): void {
  vote(false);
  for (const port of ports) words[port.record + PortRecord.closing] = 1;
  const deadline = clock_ms() + ABSENT_THREAD_TIMEOUT_MS;
  const periodic = () => {
    refuse_unmatched(ports);
    if (clock_ms() < deadline) return;
    each_peer(ports, (port, peer) => {
      if (words[peer + Peer.state] === PeerState.unknown) fail_peer(port, peer, Failure.finalised);
    });
  };
  periodic_callbacks.add(periodic);
  // Handlers may answer the last messages, so this goes on until a round in which nobody sent.
  while (vote(deliver_all(ports)));
  await_other_threads(ports);
  periodic_callbacks.delete(periodic);
}
