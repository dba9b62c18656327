// Puts, gets and atomics at their origin. Each goes the best way that its peer allows: a load or
// store in mapped memory, the backend's remote memory access, or a message that the target serves.
import { native } from "../../../ffi/base.ts";
import { Can, Result } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { Kind, Word } from "../base/wire.ts";
import { address_of, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef, TaskCode } from "../heap/layout.ts";
import { Flag, Op, Peer, Task } from "../heap/layout.ts";
import { has, mark } from "../heap/op.ts";
import type { Port } from "../state/port.ts";
import type { Outcome } from "../transport/op_lists.ts";
import { complete_in_port } from "../transport/op_lists.ts";
import { send_message } from "./message.ts";
import { transfer } from "./rendezvous.ts";

/** Where a region of the peer's arena is in this process, or 0. */
export function mapped_address(peer: PeerRef, arena_offset: number, size: number): number {
  if (arena_offset < 0 || (words[peer + Peer.capabilities] & Can.map) === 0) return 0;
  return native.link_map(wide(peer + Peer.endpoint), wide(peer + Peer.link), arena_offset, size);
}

export function count_rma(peer: PeerRef, op: OpRef): void {
  if (!has(op, Flag.pending_rma)) words[peer + Peer.pending_rma]++;
  mark(op, Flag.pending_rma);
}

/** For an operation whose data has moved without the target knowing. */
export function after_rma(port: Port, op: OpRef): TaskCode | null {
  return words[op + Op.word] & Word.signalled ? Task.signal : complete_in_port(port, op);
}

function rma_in_mapped_memory(op: OpRef, kind: number, remote: number): void {
  if (kind === Kind.put) native.copy(remote, wide(op + Op.address), wide(op + Op.size));
  else if (kind === Kind.get) native.copy(wide(op + Op.address), remote, wide(op + Op.size));
  else native.atomic(remote, words[op + Op.target], address_of(op + Op.inline));
}

export function start_rma(port: Port, peer: PeerRef, op: OpRef): Outcome {
  const word = words[op + Op.word];
  const kind = word & Word.kind;
  if (word & Word.signalled && words[peer + Peer.credit] <= 0) return "no_credit";
  const incarnation = words[op + Op.rmr_incarnation];
  if (incarnation !== words[peer + Peer.incarnation])
    return complete_in_port(port, op, Failure.out_of_bounds);
  count_rma(peer, op);
  const is_free = !has(op, Flag.by_message) && wide(op + Op.size) > 0;
  const mapped = is_free
    ? mapped_address(peer, wide(op + Op.arena_offset), wide(op + Op.region_size))
    : 0;
  if (mapped !== 0) {
    rma_in_mapped_memory(op, kind, mapped + wide(op + Op.offset));
    port.stats.direct++;
    return after_rma(port, op);
  }
  if (is_free && kind !== Kind.atomic && words[peer + Peer.capabilities] & Can.write) {
    const result = transfer(port, peer, op, kind === Kind.put, wide(op + Op.offset));
    if (result === Result.again || result === Result.broken) return "transport_full";
    port.stats.rma++;
    if (result === Result.pending) return null;
    return result === Result.ok ? after_rma(port, op) : complete_in_port(port, op, Failure.backend);
  }
  words[op + Op.task] = Task.message;
  set_wide(op + Op.transferred, 0);
  if (kind === Kind.get) words[op + Op.word] |= Word.fin_on_arrival;
  return send_message(port, peer, op);
}
