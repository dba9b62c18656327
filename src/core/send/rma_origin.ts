// Puts, gets and atomics at their origin. Each goes the best way that its peer allows: a load or
// store in mapped memory, the backend's remote memory access, or a message that the target serves.
import { native } from "../../../ffi/base.ts";
import { Can, Result } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { Kind, Word } from "../base/wire.ts";
import { address_of, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef, TaskCode } from "../heap/layout.ts";
import { Flag, Op, Peer, Task } from "../heap/layout.ts";
import { has, mark, peer_of } from "../heap/op.ts";
import type { Port } from "../state/port.ts";
import {
  blocked_by,
  is_guard_intact,
  is_settled,
  read_guard,
  transfer,
} from "../transport/keys.ts";
import { begin_key_check, end_key_check, has_lease } from "../transport/leases.ts";
import type { Outcome } from "../transport/op_lists.ts";
import { complete_in_port } from "../transport/op_lists.ts";
import { send_message } from "./message.ts";
import { after_rendezvous_guard } from "./rendezvous.ts";

/** Where a region of the peer's arena is in this process; 0 if it is out of reach, or deregistered. */
export function mapped_address(
  peer: PeerRef,
  region_id: number,
  arena_offset: number,
  size: number,
): number {
  if (!is_mappable(peer, arena_offset)) return 0;
  return native.link_map(
    wide(peer + Peer.endpoint),
    wide(peer + Peer.link),
    region_id,
    arena_offset,
    size,
  );
}

const is_mappable = (peer: PeerRef, arena_offset: number): boolean =>
  arena_offset >= 0 && (words[peer + Peer.capabilities] & Can.map) !== 0;

export function count_rma(peer: PeerRef, op: OpRef): void {
  if (!has(op, Flag.pending_rma)) words[peer + Peer.pending_rma]++;
  mark(op, Flag.pending_rma);
}

/** For an operation whose data has moved without the target knowing. */
function after_rma(port: Port, op: OpRef): TaskCode | null {
  return words[op + Op.word] & Word.signalled ? Task.signal : complete_in_port(port, op);
}

export function after_transfer(port: Port, op: OpRef, result: number): TaskCode | null {
  const is_checked = (words[peer_of(op) + Peer.capabilities] & Can.write) !== 0;
  if (!is_checked && result === Result.ok) return Task.verify;
  // Where nothing checks keys, a read fails only if the memory is gone.
  const failure = is_checked ? Failure.backend : Failure.out_of_bounds;
  return result === Result.ok ? after_rma(port, op) : complete_in_port(port, op, failure);
}

/** After an RTS the guard is a port's, and else a region's. */
export function after_guard(port: Port, op: OpRef, result: number): TaskCode | null {
  if (has(op, Flag.owns_key)) return after_rendezvous_guard(op, result);
  return is_guard_intact(op, result)
    ? after_rma(port, op)
    : complete_in_port(port, op, Failure.out_of_bounds);
}

export function verify(port: Port, peer: PeerRef, op: OpRef): Outcome {
  const result = read_guard(port, peer, op);
  return is_settled(result) ? after_guard(port, op, result) : blocked_by(result);
}

export function check_key(port: Port, peer: PeerRef, op: OpRef): Outcome {
  begin_key_check(peer);
  const result = read_guard(port, peer, op);
  return is_settled(result) ? after_key_check(port, op, result) : blocked_by(result);
}

export function after_key_check(port: Port, op: OpRef, result: number): TaskCode | null {
  const is_live = is_guard_intact(op, result);
  end_key_check(port, peer_of(op), is_live ? wide(op + Op.guard) : 0);
  if (is_live) return Task.transfer;
  return complete_in_port(port, op, result === Result.ok ? Failure.out_of_bounds : Failure.backend);
}

export function transfer_rma(port: Port, peer: PeerRef, op: OpRef): Outcome {
  const writes = (words[op + Op.word] & Word.kind) === Kind.put;
  const result = transfer(port, peer, op, writes, wide(op + Op.offset));
  if (result !== Result.again && result !== Result.broken) port.stats.rma++;
  return is_settled(result) ? after_transfer(port, op, result) : blocked_by(result);
}

function rma_in_mapped_memory(op: OpRef, kind: number, remote: number): void {
  if (words[op + Op.word] & Word.accumulates)
    native.accumulate(remote, words[op + Op.target], wide(op + Op.address), wide(op + Op.size));
  else if (kind === Kind.put) native.copy(remote, wide(op + Op.address), wide(op + Op.size));
  else if (kind === Kind.get) native.copy(wide(op + Op.address), remote, wide(op + Op.size));
  else native.atomic(remote, words[op + Op.target], address_of(op + Op.inline));
}

export function start_rma(port: Port, peer: PeerRef, op: OpRef): Outcome {
  const word = words[op + Op.word];
  const kind = word & Word.kind;
  if (word & Word.signalled && words[peer + Peer.credit] <= 0) return "no_credit";
  // Signals that wait for room have spent no credit yet, so no more may join them.
  if (word & Word.signalled && words[peer + Peer.replies] !== 0) return "transport_full";
  const incarnation = words[op + Op.rmr_incarnation];
  if (incarnation !== words[peer + Peer.incarnation])
    return complete_in_port(port, op, Failure.out_of_bounds);
  count_rma(peer, op);
  const is_free = !has(op, Flag.by_message) && wide(op + Op.size) > 0;
  const mapped = is_free
    ? mapped_address(
        peer,
        words[op + Op.region],
        wide(op + Op.arena_offset),
        wide(op + Op.region_size),
      )
    : 0;
  if (mapped !== 0) {
    rma_in_mapped_memory(op, kind, mapped + wide(op + Op.offset));
    port.stats.direct++;
    return after_rma(port, op);
  }
  const ways = kind === Kind.get ? Can.write | Can.read_unchecked : Can.write;
  if (is_free && words[op + Op.key_size] > 0 && words[peer + Peer.capabilities] & ways) {
    if ((words[peer + Peer.capabilities] & Can.write) === 0) return transfer_rma(port, peer, op);
    if (words[peer + Peer.checks_key] !== 0) return "backlog";
    if (has_lease(port, wide(op + Op.guard))) return transfer_rma(port, peer, op);
    words[peer + Peer.checks_key] = 1;
    return Task.check_key;
  }
  // A put that could not be mapped is most likely stale, and should itself say so.
  const needs_answer =
    kind === Kind.get || (is_free && is_mappable(peer, wide(op + Op.arena_offset)));
  words[op + Op.task] = Task.message;
  set_wide(op + Op.transferred, 0);
  if (needs_answer) words[op + Op.word] |= Word.fin_on_arrival;
  return send_message(port, peer, op);
}
