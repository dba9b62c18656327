// Active messages and signals of one peer complete in order: behind one whose data is still coming,
// the rest wait in the peer's ordering queue.

import { Failure } from "../base/failure.ts";
import { wide, words } from "../heap/heap.ts";
import { Flag, Link, Op, Peer, PeerState, Task } from "../heap/layout.ts";
import { charge, cost_of, has, make_landing, mark, retain_payload } from "../heap/op.ts";
import { proceed } from "../send/backlog.ts";
import type { Port } from "../state/port.ts";
import { finish, leave_region } from "../state/request.ts";
import { has_room_for } from "./credit.ts";
import { route_here, route_shared } from "./registry.ts";

function route_signal(port: Port, arrival: number): void {
  if (port.shared) route_shared(port, arrival);
  else route_here(arrival);
}

/** `state` is `ready`, `waiting`, or 0 for one whose data the caller is about to move. */
export function join_line(port: Port, arrival: number, state: number): void {
  const peer = words[arrival + Op.peer];
  if (state === Flag.ready && words[peer + Peer.line] === 0) {
    route_signal(port, arrival);
    return;
  }
  retain_payload(arrival);
  mark(arrival, Flag.in_line | state);
  words[arrival + Link.same_next] = 0;
  words[
    words[peer + Peer.line] === 0 ? peer + Peer.line : words[peer + Peer.line_end] + Link.same_next
  ] = arrival;
  words[peer + Peer.line_end] = arrival;
  words[peer + Peer.lined] += words[arrival + Op.charge];
  port.mark_busy(peer);
}

/** A large active message is fetched only when there is room to hold it. */
function start_fetch(port: Port, peer: number, arrival: number): void {
  const size = wide(arrival + Op.size);
  const is_dead = words[peer + Peer.state] === PeerState.dead;
  if (!is_dead && !has_room_for(port, peer, size)) return;
  words[arrival + Op.flags] &= ~Flag.waiting;
  if (!is_dead && !make_landing(arrival, !port.shared)) {
    words[arrival + Op.failure] = words[arrival + Op.verdict] = Failure.no_memory;
  }
  const extra = cost_of(size) - cost_of(0);
  charge(arrival, extra);
  words[peer + Peer.lined] += extra;
  proceed(port, arrival, Task.fetch);
}

/** True if anything moved. */
export function advance_line(port: Port, peer: number): boolean {
  let moved = false;
  for (let first = words[peer + Peer.line]; first !== 0; first = words[peer + Peer.line]) {
    if (has(first, Flag.waiting)) start_fetch(port, peer, first);
    if (!has(first, Flag.ready)) break;
    words[peer + Peer.line] = words[first + Link.same_next];
    words[peer + Peer.lined] -= words[first + Op.charge];
    leave_region(first);
    if (words[first + Op.failure] === Failure.none) route_signal(port, first);
    else finish(first);
    moved = true;
  }
  return moved;
}
