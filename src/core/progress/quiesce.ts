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
import { is_drained } from "../membership/teardown.ts";
import { take_messages } from "../receive/sweep.ts";
import { refuse, sender_waits } from "../receive/tag_match.ts";
import { proceed } from "../send/backlog.ts";
import { with_lock } from "../send/device_lock.ts";
import type { Port } from "../state/port.ts";
import { fail_peer, peers_of, route_of } from "../transport/connection.ts";
import { control_op } from "../transport/op_lists.ts";
import type { Waits } from "./finalisation.ts";
import { periodic_callbacks } from "./progress.ts";

/** How long a message waits for a device of another thread index to appear. */
const ABSENT_THREAD_TIMEOUT_MS = 10_000;
/** A thread that is in the library confirms sooner than this. */
export const CONFIRM_MS = 100;

function* vote(yes: boolean): Waits {
  directory.votes = undefined;
  directory.awaited++;
  current_job("finalisation").vote(yes);
  yield { is_over: () => directory.votes !== undefined };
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
  for (const message of take_messages(is_doomed)) refuse(message);
}

function ask_to_confirm(port: Port, peer: PeerRef): void {
  words[peer + Peer.unconfirmed] = 1;
  proceed(port, control_op(peer, 0, 0, 0), Task.fence);
}

/** Asks for all that was sent to be confirmed, and says whether there was anything. */
function confirm_sent(ports: Port[]): boolean {
  let any = false;
  each_peer(ports, (port, peer) => {
    if (words[peer + Peer.active] === 0) return;
    words[peer + Peer.active] = 0;
    any = true;
    // Threads of another index may be computing, so they are not asked to confirm yet.
    if (words[peer + Peer.thread] === port.thread) ask_to_confirm(port, peer);
  });
  return any;
}

/** Closing a network connection can reset it, which loses what the other end has not read. */
export function confirm_over_network(
  ports: Port[],
  is_asked: (peer: PeerRef, port: Port) => boolean,
): void {
  each_peer(ports, (port, peer) => {
    const has_sent =
      words[peer + Peer.state] === PeerState.connected && words[peer + Peer.sent] !== 0;
    if (has_sent && is_asked(peer, port) && !route_of(peer).endsWith("shm"))
      ask_to_confirm(port, peer);
  });
}

/** Whether the transport is idle, and every peer that was asked has confirmed. */
export function is_confirmed(port: Port): boolean {
  const has_confirmed = (peer: PeerRef) => words[peer + Peer.backlog] === 0;
  return (
    with_lock(port, () => !port.has_pending() && peers_of(port).every(has_confirmed)) !== false
  );
}

/**
 * A thread of the same rank may be waiting for this one to end, so it is not waited for. Instead the
 * connection outlives the device.
 */
function* await_other_threads(ports: Port[]): Waits {
  const { rank } = current_job("finalisation");
  confirm_over_network(
    ports,
    (peer, port) => words[peer + Peer.thread] !== port.thread && words[peer + Peer.rank] !== rank,
  );
  yield { is_over: () => ports.every((port) => is_drained(port)) };
  confirm_over_network(
    ports,
    (peer, port) => words[peer + Peer.thread] !== port.thread && words[peer + Peer.rank] === rank,
  );
  const ends_by = clock_ms() + CONFIRM_MS;
  yield { is_over: () => clock_ms() > ends_by || ports.every(is_confirmed), ends_by };
  each_peer(ports, (port, peer) => {
    port.lingers ||=
      words[peer + Peer.backlog] !== 0 &&
      words[peer + Peer.state] === PeerState.connected &&
      route_of(peer).endsWith("tcp");
  });
}

export function* quiesce(ports: Port[]): Waits {
  yield* vote(false);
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
  do {
    const has_sent = confirm_sent(ports);
    yield { is_over: () => ports.every((port) => is_drained(port)), ends_by: deadline };
    yield* vote(has_sent);
  } while (directory.votes);
  yield* await_other_threads(ports);
  periodic_callbacks.delete(periodic);
}
