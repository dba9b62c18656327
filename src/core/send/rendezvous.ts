// Rendezvous, the protocol of large messages, in the order of its steps.
//
//   sender                              receiver
//   send_rts: size and key  -- RTS -->  accept_rts, once the message has its receive or region
//                                       rendezvous_get: reads the sender's buffer with the key
//                                       verify: reads the key's guard (transport/keys.ts)
//   ends                   <-- FIN --   ends
//
// If the RTS has no key, if the key has failed, or if two cores copying are faster than one reading, the
// data comes in fragments:
//
//   on_rtr                 <-- RTR --   send_rtr
//   send_fragments   -- fragments -->   on_fragment
//   ends                   <-- FIN --   ends
//
// Fragments need the sender to progress. If they stall and there is a key, `read_stalled` reads the rest.
//
// Each function gives the task that follows, and backlog.ts runs that.

import { native } from "../../../ffi/base.ts";
import { clock_ms } from "../../bootstrap/clock.ts";
import { Access, Can, Limit, Result } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { Kind, Word } from "../base/wire.ts";
import { address_of, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef, TaskCode, ThreadRef } from "../heap/layout.ts";
import { Flag, Op, Peer, PeerState, PortRecord, Region, Task } from "../heap/layout.ts";
import { listed } from "../heap/list.ts";
import { is_alive } from "../heap/lock.ts";
import { has, mark, peer_of } from "../heap/op.ts";
import { Side } from "../state/endpoints.ts";
import type { Port } from "../state/port.ts";
import { is_detached } from "../state/request.ts";
import {
  blocked_by,
  is_guard_intact,
  is_settled,
  pack_keys,
  read_guard,
  register_guard,
  transfer,
  unpack_keys,
} from "../transport/keys.ts";
import type { Blocked, Outcome } from "../transport/op_lists.ts";
import { complete_in_port, reply_id_of, unlist } from "../transport/op_lists.ts";
import { offset_in_registration, registration_of } from "../transport/registrations.ts";
import { set_body, set_header, transmit } from "../transport/transmit.ts";
import { send_awaiting_reply, send_fragment_in_packet, send_last } from "./eager.ts";

/** Several fit in a ring, so that the two copies overlap. */
const FRAGMENT_BYTES = 32768;
/** Up to this, two copies are faster than the system call for one, even if both cores are busy. */
const TWO_COPY_BYTES = 2 ** 18;
/** A sender that is in the library answers sooner than this. */
const STALL_MS = 0.03;
/** The data of an RTS is the offset in the keyed region, then the packed keys. */
const OFFSET_BYTES = 8;

function can_read(port: Port, peer: PeerRef): boolean {
  return (
    (words[peer + Peer.capabilities] & Can.read) !== 0 &&
    (port.single_copy || words[peer + Peer.side] === Side.net)
  );
}

function guard_handle_of(port: Port, peer: PeerRef): number {
  const handle = port.record + PortRecord.guard_handles + 2 * words[peer + Peer.side];
  if (wide(handle) === 0)
    set_wide(
      handle,
      register_guard(port, wide(peer + Peer.endpoint), port.record + PortRecord.guard),
    );
  return wide(handle);
}

/** The header and body are described already. */
export function send_rts(port: Port, peer: PeerRef, op: OpRef): Blocked | null {
  let size = 0;
  if (wide(op + Op.size) > 0 && can_read(port, peer) && !has_lost_region(op)) {
    const registration = registration_of(port, peer, op, Access.remote_read);
    set_wide(port.key, offset_in_registration(port, op));
    size =
      OFFSET_BYTES +
      pack_keys(
        port.key + OFFSET_BYTES / 4,
        wide(peer + Peer.endpoint),
        registration,
        port.record + PortRecord.guard,
        guard_handle_of(port, peer),
      );
  }
  const blocked = send_awaiting_reply(port, peer, op, address_of(port.key), size);
  if (blocked === null) port.stats.rendezvous++;
  return blocked;
}

/** Keeps the data of an RTS. Without a usable key, the message comes in fragments. */
export function accept_rts(op: OpRef, data: number, size: number): void {
  words[op + Op.key_size] = 0;
  if (size <= OFFSET_BYTES) return;
  native.copy(address_of(op + Op.key_offset), data, OFFSET_BYTES);
  const offset = wide(op + Op.key_offset);
  if (Number.isSafeInteger(offset) && offset >= 0)
    unpack_keys(op, data + OFFSET_BYTES, size - OFFSET_BYTES, false);
}

/** The target of a large get answers with an RTS. */
export function on_rts_of_get(
  op: OpRef,
  reply: number,
  data: number,
  size: number,
): TaskCode | null {
  if (!has(op, Flag.expects_data) || has(op, Flag.fragmented)) return null;
  unlist(op);
  words[op + Op.reply] = reply;
  accept_rts(op, data, size);
  return Task.rendezvous_get;
}

/** Whether an operation serves a peer's put or get on a region that has since been deregistered. */
function has_lost_region(op: OpRef): boolean {
  const region = words[op + Op.local_region];
  return words[op + Op.owner] === 0 && region !== 0 && words[region + Region.is_deregistered] !== 0;
}

/** Whether the buffer to land in is still there. */
function can_write_buffer(op: OpRef): boolean {
  const owner = words[op + Op.owner] as ThreadRef;
  if (is_detached(op)) words[op + Op.failure] = Failure.detached;
  else if (has_lost_region(op))
    words[op + Op.failure] = words[op + Op.fin_failure] = Failure.out_of_bounds;
  else if (owner !== 0 && !is_alive(owner))
    words[op + Op.failure] = words[op + Op.fin_failure] = Failure.thread_died;
  return words[op + Op.failure] <= Failure.truncated;
}

/** Whether the sender's copy into the ring, beside this core's copy out of it, beats a read. */
function prefers_fragments(port: Port, peer: PeerRef, op: OpRef): boolean {
  if ((words[peer + Peer.capabilities] & Can.buffer) === 0) return false;
  const oldest = words[peer + Peer.in_flight] as OpRef;
  const sends_too = oldest !== 0 && !has(oldest, Flag.expects_data);
  // Where devices are shared, the sender may be a helper thread without a core of its own.
  return !(sends_too || port.shared) || wide(op + Op.size) <= TWO_COPY_BYTES;
}

export function rendezvous_get(port: Port, peer: PeerRef, op: OpRef): Outcome {
  if (wide(op + Op.size) === 0 || !can_write_buffer(op)) return Task.fin;
  if (words[op + Op.key_size] === 0 || !can_read(port, peer)) return Task.rtr;
  // A read that is still under way could not be stopped when its region is deregistered.
  const reads_at_once = (words[peer + Peer.capabilities] & (Can.buffer | Can.read_unchecked)) !== 0;
  if (!reads_at_once && (words[op + Op.word] & Word.kind) === Kind.put) return Task.rtr;
  if (prefers_fragments(port, peer, op)) {
    mark(op, Flag.may_read);
    return Task.rtr;
  }
  const result = transfer(port, peer, op, false, wide(op + Op.key_offset));
  return is_settled(result) ? after_get(result) : blocked_by(result);
}

export function after_get(result: number): TaskCode {
  return result === Result.ok ? Task.verify : Task.rtr;
}

export function after_rendezvous_guard(op: OpRef, result: number): TaskCode {
  return is_guard_intact(op, result) ? Task.fin : Task.rtr;
}

function expect_fragments(port: Port, peer: PeerRef): void {
  set_wide(peer + Peer.fragments_due, clock_ms() + STALL_MS);
  port.mark_busy(peer);
}

export function send_rtr(port: Port, peer: PeerRef, op: OpRef): Blocked | null {
  set_header(port, Kind.rtr | Word.long_body, 0, 0, words[op + Op.reply]);
  set_body(port, reply_id_of(port, op), 0, 0, wide(op + Op.size));
  set_wide(op + Op.transferred, 0);
  mark(op, Flag.expects_data | Flag.fragmented);
  const blocked = send_awaiting_reply(port, peer, op, 0, 0);
  if (blocked !== null) return blocked;
  if (has(op, Flag.may_read)) expect_fragments(port, peer);
  else port.stats.chunked++;
  return null;
}

/** Prepares to send the first `size` bytes to the peer's operation `reply`. */
export function start_fragments(op: OpRef, reply: number, size: number): TaskCode {
  words[op + Op.reply] = reply;
  set_wide(op + Op.transferred, 0);
  set_wide(op + Op.transfer_size, size);
  return Task.fragments;
}

export function on_rtr(op: OpRef, reply: number, size: number): TaskCode | null {
  const is_sender = !has(op, Flag.expects_data) && (words[op + Op.word] & Word.rendezvous) !== 0;
  if (!is_sender || size > wide(op + Op.size)) return null;
  unlist(op);
  mark(op, Flag.fragmented);
  return start_fragments(op, reply, size);
}

export function send_fragments(port: Port, peer: PeerRef, op: OpRef): Outcome {
  if (is_detached(op)) {
    words[op + Op.failure] = Failure.detached;
    words[op + Op.fin_failure] = Failure.peer_detached;
    return Task.fin;
  }
  if (has_lost_region(op)) {
    words[op + Op.failure] = words[op + Op.fin_failure] = Failure.out_of_bounds;
    return Task.fin;
  }
  const buffers = (words[peer + Peer.capabilities] & Can.buffer) !== 0;
  const most = buffers ? FRAGMENT_BYTES : Limit.inject;
  for (;;) {
    const moved = wide(op + Op.transferred);
    const left = wide(op + Op.transfer_size) - moved;
    const data = wide(op + Op.address) + moved;
    set_header(port, Kind.fragment, 0, 0, words[op + Op.reply]);
    if (left <= most) {
      return has(op, Flag.fragmented)
        ? send_awaiting_reply(port, peer, op, data, left)
        : send_last(port, peer, op, data, left, true);
    }
    const packed = buffers ? 0 : send_fragment_in_packet(port, peer, data, left - most);
    if (packed < 0 || (packed === 0 && transmit(port, peer, data, most, 0) < Result.ok))
      return "transport_full";
    set_wide(op + Op.transferred, moved + (packed || most));
  }
}

export function on_fragment(port: Port, op: OpRef, data: number, size: number): TaskCode | null {
  const moved = wide(op + Op.transferred);
  if (!has(op, Flag.expects_data) || moved + size > wide(op + Op.size)) return null;
  if (can_write_buffer(op)) native.copy(wide(op + Op.address) + moved, data, size);
  set_wide(op + Op.transferred, moved + size);
  if (has(op, Flag.may_read)) expect_fragments(port, peer_of(op));
  if (moved + size < wide(op + Op.size)) return null;
  unlist(op);
  return has(op, Flag.fragmented) ? Task.fin : complete_in_port(port, op);
}

/** Gives the receives that it has finished, for which a FIN is due. */
export function read_stalled(port: Port, peer: PeerRef): OpRef[] {
  set_wide(peer + Peer.fragments_due, 0);
  return listed(peer + Peer.in_flight).filter((op) => {
    if (!has(op, Flag.may_read) || words[peer + Peer.state] !== PeerState.connected) return false;
    words[op + Op.flags] &= ~Flag.may_read;
    const [offset, start] = [wide(op + Op.key_offset), wide(op + Op.transferred)];
    // A backend that buffers also reads at once. If it may not, the fragments still come.
    const has_read = () =>
      transfer(port, peer, op, false, offset, start) === Result.ok &&
      is_guard_intact(op, read_guard(port, peer, op));
    if (can_write_buffer(op) && !has_read()) return false;
    unlist(op);
    return true;
  });
}
