// Active messages and signals of one peer complete in order: behind one whose data is still coming,
// the rest wait in the peer's ordering queue.

import { Failure } from "../base/failure.ts";
import { is_programs_id } from "../heap/allocator.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Flag, Op, Peer, PeerState, Task } from "../heap/layout.ts";
import {
  allocate_target,
  charge,
  cost_of,
  has,
  mark,
  peer_of,
  retain_payload,
} from "../heap/op.ts";
import { proceed } from "../send/backlog.ts";
import type { Port } from "../state/port.ts";
import { complete_op, leave_region } from "../state/request.ts";
import { has_room_for } from "./credit.ts";
import { rcomps, route_here, route_shared } from "./registry.ts";

function route_signal(port: Port, message: OpRef): void {
  if (port.shared) route_shared(port, message);
  else route_here(message);
}

/** `state` is `ready`, `waiting`, or 0 for one whose data the caller is about to move. */
export function enqueue_ordered(port: Port, message: OpRef, state: number): void {
  const peer = peer_of(message);
  if (state === Flag.ready && words[peer + Peer.ordered_first] === 0) {
    route_signal(port, message);
    return;
  }
  retain_payload(message);
  mark(message, Flag.ordered | state);
  words[message + Op.next_ordered] = 0;
  words[
    words[peer + Peer.ordered_first] === 0
      ? peer + Peer.ordered_first
      : words[peer + Peer.ordered_last] + Op.next_ordered
  ] = message;
  words[peer + Peer.ordered_last] = message;
  words[peer + Peer.ordered_charge] += words[message + Op.charge];
  port.mark_busy(peer);
}

/** A large active message is fetched only when there is room to hold it. */
function start_get(port: Port, peer: PeerRef, message: OpRef): void {
  const size = wide(message + Op.size);
  const is_dead = words[peer + Peer.state] === PeerState.dead;
  if (!is_dead && !has_room_for(port, peer, size)) return;
  words[message + Op.flags] &= ~Flag.needs_room;
  const id = words[message + Op.target];
  if (is_programs_id(id)) mark(message, Flag.wants_allocator);
  if (!is_dead && !allocate_target(message, !port.shared, rcomps.get(id)?._record === 0)) {
    words[message + Op.failure] = words[message + Op.fin_failure] = Failure.no_memory;
  }
  const extra = cost_of(size) - cost_of(0);
  charge(message, extra);
  words[peer + Peer.ordered_charge] += extra;
  proceed(port, message, Task.rendezvous_get);
}

/** True if anything moved. */
export function drain_ordered(port: Port, peer: PeerRef): boolean {
  let moved = false;
  while (words[peer + Peer.ordered_first] !== 0) {
    const first = words[peer + Peer.ordered_first] as OpRef;
    if (has(first, Flag.needs_room)) start_get(port, peer, first);
    if (!has(first, Flag.ready)) break;
    words[peer + Peer.ordered_first] = words[first + Op.next_ordered];
    words[peer + Peer.ordered_charge] -= words[first + Op.charge];
    leave_region(first);
    if (words[first + Op.failure] === Failure.none) route_signal(port, first);
    else complete_op(first);
    moved = true;
  }
  return moved;
}
