import { Header } from "../base/abi.ts";
import { Failure } from "../base/failure.ts";
import { Body, body_size, Kind, Word } from "../base/wire.ts";
import { blank_op, set_wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Flag, Op, Peer } from "../heap/layout.ts";
import { borrow_payload, charge, cost_of } from "../heap/op.ts";
import { send_control } from "../send/backlog.ts";
import { accept_rts } from "../send/rendezvous.ts";
import type { Port } from "../state/port.ts";
import { open_cancel_token } from "../transport/cancel_token.ts";
import { enqueue_ordered } from "./ordering.ts";
import { route_here, route_shared } from "./registry.ts";

/** A record for a message that cannot be dealt with at once. It is charged to the sender. */
export function message_record(port: Port, peer: PeerRef, event: number, size: number): OpRef {
  const message = blank_op();
  const word = words[event + Header.word] & Word.flags;
  words[message + Op.word] = word;
  words[message + Op.peer] = peer;
  words[message + Op.rank] = words[peer + Peer.rank];
  words[message + Op.thread] = words[peer + Peer.thread];
  words[message + Op.target] = words[event + Header.target];
  words[message + Op.tag_low] = words[event + Header.tag_low];
  words[message + Op.tag_high] = words[event + Header.tag_high];
  if (body_size(word) > 0) words[message + Op.reply] = words[port.body + Body.reply];
  set_wide(message + Op.size, size);
  charge(message, cost_of(0));
  return message;
}

export function eager_record(
  port: Port,
  peer: PeerRef,
  event: number,
  data: number,
  size: number,
): OpRef {
  const message = message_record(port, peer, event, size);
  borrow_payload(message, data);
  charge(message, size);
  return message;
}

function route_send(port: Port, message: OpRef): void {
  if (words[message + Op.word] & Word.cancellable) open_cancel_token(port, message);
  if (port.shared) route_shared(port, message);
  else route_here(message);
}

/** Any send, active message or signal. For a rendezvous, `data` is that of the RTS. */
export function on_message(
  port: Port,
  peer: PeerRef,
  event: number,
  data: number,
  data_size: number,
  size: number,
): void {
  const word = words[event + Header.word];
  const kind = word & Word.kind;
  const is_large = kind !== Kind.signal && (word & Word.rendezvous) !== 0;
  const has_data = kind !== Kind.signal && !is_large;
  const message = has_data
    ? eager_record(port, peer, event, data, size)
    : message_record(port, peer, event, size);
  if (is_large) accept_rts(message, data, data_size);
  else if (word & Word.fin_on_arrival)
    send_control(port, peer, Kind.fin, words[message + Op.reply], Failure.none);
  if (kind !== Kind.signal) port.stats.received++;
  if (kind === Kind.send) route_send(port, message);
  else enqueue_ordered(port, message, is_large ? Flag.needs_room : Flag.ready);
}
