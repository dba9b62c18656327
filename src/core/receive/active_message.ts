// Active messages and the signals of puts and gets, on their way to a completion object. Those of
// one peer arrive in order: behind one whose data is still coming, the rest stand in line.
import { native } from "../../../ffi/base.ts";
import { Failure } from "../base/failure.ts";
import { Answer, type Holding, Status } from "../base/status.ts";
import { join_halves, type Tag } from "../base/tags.ts";
import { wide, words } from "../heap/heap.ts";
import { CompRecord, Flag, Link, Op, Peer, PeerState, Task } from "../heap/layout.ts";
import {
  charge,
  copy_of,
  cost_of,
  free_op,
  has,
  landing_of,
  make_landing,
  mark,
  retain_payload,
  uncharge,
} from "../heap/op.ts";
import { here } from "../heap/thread.ts";
import type { Comp } from "../resources/comp.ts";
import { proceed } from "../send/backlog.ts";
import type { PacketPool } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import { finish, leave_region } from "../state/request.ts";
import { publish_notice } from "../state/shared_status.ts";
import { deliver, Mode } from "../state/sink.ts";
import { has_room_for } from "./credit.ts";
import { route_here, route_shared } from "./registry.ts";

class PacketLease implements Holding {
  private readonly pool: PacketPool;
  private packet: Uint8Array | null;

  constructor(pool: PacketPool, packet: Uint8Array) {
    this.pool = pool;
    this.packet = packet;
  }

  release(): void {
    if (this.packet !== null) this.pool._give(this.packet);
    this.packet = null;
  }
}

/** Half of a pool is kept for sending, however many messages the user holds on to. */
function status_in_packet(
  pool: PacketPool,
  peer: number,
  tag: Tag,
  data: number,
  size: number,
): Status | null {
  const packet = size <= pool._attributes.packet_size ? pool._take_if_plenty() : null;
  if (packet === null) return null;
  native.copy_in(packet, 0, data, size);
  const status = message_status(peer, tag, size, packet.subarray(0, size));
  status._detail = new PacketLease(pool, packet);
  return status;
}

const message_status = (
  peer: number,
  tag: Tag,
  size: number,
  buffer: Uint8Array | null,
): Status => {
  const answer = buffer === null ? Answer.done : Answer.done_with_payload;
  return new Status(
    answer,
    words[peer + Peer.rank],
    words[peer + Peer.thread],
    tag,
    size,
    buffer,
    undefined,
  );
};

const status_of_data = (
  comp: Comp,
  pool: PacketPool | undefined,
  peer: number,
  tag: Tag,
  data: number,
  size: number,
): Status => {
  const leased =
    comp._zero_copy && pool !== undefined ? status_in_packet(pool, peer, tag, data, size) : null;
  return leased ?? message_status(peer, tag, size, copy_of(data, size));
};

/** The short-message path, for an unshared port and completion object. */
export const signal_simply = (
  port: Port,
  comp: Comp,
  peer: number,
  tag: Tag,
  data: number,
  size: number,
): void => {
  const status = status_of_data(comp, port.pool, peer, tag, data, size);
  if (comp._mode >= Mode.queue) {
    words[peer + Peer.charged] += cost_of(size);
    status._code |= peer;
  }
  deliver(comp, status);
};

export function publish_arrival(comp_record: number, arrival: number): void {
  words[arrival + Op.comp] = comp_record;
  words[arrival + Op.word] = words[arrival + Op.partner] = words[arrival + Op.key_size] = 0;
  if (has(arrival, Flag.owns_key)) native.unstash(wide(arrival + Op.key));
  words[arrival + Op.flags] &= Flag.has_payload | Flag.owns_payload;
  // Nothing can be taken from a synchronizer before its threshold, so holding back could deadlock.
  if (words[comp_record + CompRecord.gathers] !== 0) uncharge(arrival);
  publish_notice(arrival);
}

export function signal_comp(comp: Comp, arrival: number): void {
  if (comp._record !== 0) {
    publish_arrival(comp._record, arrival);
    return;
  }
  const peer = words[arrival + Op.peer];
  const tag = join_halves(words[arrival + Op.tag_low], words[arrival + Op.tag_high]);
  const size = wide(arrival + Op.size);
  const landing = landing_of(arrival) ?? null;
  const status =
    landing === null && has(arrival, Flag.has_payload)
      ? status_of_data(comp, here.ports[0]?.pool, peer, tag, wide(arrival + Op.payload), size)
      : message_status(peer, tag, size, landing);
  if (comp._mode >= Mode.queue) {
    status._code |= peer;
    words[arrival + Op.charge] = 0;
  }
  free_op(arrival);
  deliver(comp, status);
}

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
