// Puts, gets and atomics at their target, where they come as messages. They name a region by its
// id and never by an address, and are checked against it again.
import { native } from "../../../ffi/base.ts";
import { Header } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { Atomic, Body, Kind, Word } from "../base/wire.ts";
import { address_of, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef, RegionRef } from "../heap/layout.ts";
import { Entry, Flag, NONE, Op, Peer, Region, Task } from "../heap/layout.ts";
import { find } from "../heap/table.ts";
import { proceed, send_control } from "../send/backlog.ts";
import { accept_rts, start_fragments } from "../send/rendezvous.ts";
import type { Port } from "../state/port.ts";
import { use_region } from "../state/request.ts";
import { control_op } from "../transport/op_lists.ts";
import { message_record } from "./messages.ts";
import { enqueue_ordered } from "./ordering.ts";

function reply(port: Port, peer: PeerRef, failure: number): void {
  send_control(port, peer, Kind.fin, words[port.body + Body.reply], failure);
}

/** The region that the message names, if it has room for `size` bytes at the message's offset. */
function region_for(port: Port, size: number): RegionRef {
  const region = find<RegionRef>(port.table, Entry.region, words[port.body + Body.region], 0, 0);
  const offset = wide(port.body + Body.offset);
  const fits =
    region !== 0 &&
    Number.isSafeInteger(offset) &&
    offset >= 0 &&
    offset + size <= wide(region + Region.size);
  return fits ? region : NONE;
}

function address_in(port: Port, region: RegionRef): number {
  return wide(region + Region.address) + wide(port.body + Body.offset);
}

const width_of = (code: number): number => (code & Atomic.narrow ? 4 : 8);

/** An operation that moves data in or out of a region, and signals afterwards if it was asked to. */
function target_op(
  port: Port,
  peer: PeerRef,
  event: number,
  region: RegionRef,
  size: number,
): OpRef {
  const op = message_record(port, peer, event, size);
  set_wide(op + Op.address, address_in(port, region));
  use_region(op, region);
  if (words[event + Header.word] & Word.signalled) enqueue_ordered(port, op, 0);
  return op;
}

export function on_put(
  port: Port,
  peer: PeerRef,
  event: number,
  data: number,
  data_size: number,
  size: number,
): void {
  const word = words[event + Header.word];
  const region = region_for(port, size);
  const code = word & Word.accumulates ? words[event + Header.target] : -1;
  if (region === 0 || (code >= 0 && address_in(port, region) % width_of(code) !== 0)) {
    if (word & (Word.rendezvous | Word.fin_on_arrival)) reply(port, peer, Failure.out_of_bounds);
    else words[peer + Peer.their_failure] = Failure.out_of_bounds;
  } else if (word & Word.rendezvous) {
    const op = target_op(port, peer, event, region, size);
    accept_rts(op, data, data_size);
    proceed(port, op, Task.rendezvous_get);
  } else {
    if (code >= 0) native.accumulate(address_in(port, region), code, data, size);
    else native.copy(address_in(port, region), data, size);
    if (word & Word.signalled)
      enqueue_ordered(port, message_record(port, peer, event, size), Flag.ready);
    if (word & Word.fin_on_arrival) reply(port, peer, Failure.none);
  }
}

export function on_get(port: Port, peer: PeerRef, event: number, size: number): void {
  const region = region_for(port, size);
  if (region === 0) {
    reply(port, peer, Failure.out_of_bounds);
    return;
  }
  const op = target_op(port, peer, event, region, size);
  if (size <= port.eager_limit) {
    proceed(port, op, start_fragments(op, words[port.body + Body.reply], size));
    return;
  }
  // The target and tag are kept for the signal, so the RTS names its get in the body.
  words[op + Op.answered_get] = words[port.body + Body.reply];
  words[op + Op.word] = Kind.rts | Word.rendezvous | Word.long_body;
  proceed(port, op, Task.message);
}

export function on_atomic(
  port: Port,
  peer: PeerRef,
  event: number,
  data: number,
  data_size: number,
): void {
  const code = words[event + Header.target];
  const width = width_of(code);
  const region = data_size === 16 ? region_for(port, width) : NONE;
  if (region === 0 || address_in(port, region) % width !== 0) {
    reply(port, peer, Failure.out_of_bounds);
    return;
  }
  const answer = control_op(peer, Kind.fin, words[port.body + Body.reply], Failure.none);
  native.copy(address_of(answer + Op.inline), data, data_size);
  native.atomic(address_in(port, region), code, address_of(answer + Op.inline));
  set_wide(answer + Op.size, 8);
  proceed(port, answer, Task.message);
}

export function on_ping(port: Port, peer: PeerRef): void {
  reply(port, peer, words[peer + Peer.their_failure]);
  words[peer + Peer.their_failure] = Failure.none;
}
