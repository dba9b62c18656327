// Sends and active messages as they come in.
import { native } from "../../../ffi/base.ts";
import { Header } from "../base/abi.ts";
import type { View } from "../base/buffers.ts";
import { Failure } from "../base/failure.ts";
import { Answer, Status } from "../base/status.ts";
import { join_halves } from "../base/tags.ts";
import { Body, body_size, Kind, Word } from "../base/wire.ts";
import { blank_op, set_wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Flag, Op, Peer } from "../heap/layout.ts";
import { borrow_payload, charge, cost_of } from "../heap/op.ts";
import { set_key } from "../heap/table.ts";
import { send_control } from "../send/backlog.ts";
import { accept_rts } from "../send/rendezvous.ts";
import { Policy } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import type { Port } from "../state/port.ts";
import { own_request, type Request } from "../state/request.ts";
import { open_cancel_token } from "../transport/cancel_token.ts";
import { signal_fast } from "./active_message.ts";
import { enqueue_ordered } from "./ordering.ts";
import { engines, rcomps, route_here, route_shared } from "./registry.ts";
import { complete_fast, deliver_matched, keep_unexpected, receive_into_view } from "./tag_match.ts";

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

function eager_record(port: Port, peer: PeerRef, event: number, data: number, size: number): OpRef {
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

/** The fast path of a send with no flags, on an unshared port. */
export const on_send_fast = (
  port: Port,
  peer: PeerRef,
  event: number,
  data: number,
  size: number,
): void => {
  const target = words[event + Header.target];
  const matcher = port.matcher?.id === target ? port.matcher : engines.get(target);
  if (matcher === undefined || !matcher.is_fast()) {
    on_message(port, peer, event, data, size, size);
    return;
  }
  port.stats.received++;
  const rank = words[peer + Peer.rank];
  const low = words[event + Header.tag_low];
  const high = words[event + Header.tag_high];
  const next = matcher.latest.peek();
  const tag = join_halves(low, high);
  if (next !== undefined && next.rank === rank && next.tag === tag) {
    const view = next.view as View;
    if (size <= next.capacity && size <= view.byteLength && !matcher.has_filed(rank, low, high)) {
      matcher.latest.shift();
      native.copy_in(view, next.offset, data, size);
      const thread = words[peer + Peer.thread];
      const { likely, buffer, user_context } = next;
      const status =
        likely !== null && likely.size === size && likely.thread === thread
          ? likely
          : new Status(Answer.done, rank, thread, tag, size, buffer, user_context);
      complete_fast(next, status);
      return;
    }
  }
  match_in_table(port, peer, event, matcher, data, size);
};

function match_in_table(
  port: Port,
  peer: PeerRef,
  event: number,
  matcher: Matcher,
  data: number,
  size: number,
): void {
  const rank = words[peer + Peer.rank];
  const low = words[event + Header.tag_low];
  const high = words[event + Header.tag_high];
  const receive = matcher.take_receive(rank, low, high);
  if (receive === 0) {
    const message = eager_record(port, peer, event, data, size);
    set_key(message, Policy.rank_tag, rank, low, high);
    keep_unexpected(matcher, message);
    return;
  }
  const request = own_request(receive) as Request;
  const status = receive_into_view(
    request,
    rank,
    words[peer + Peer.thread],
    join_halves(low, high),
    data,
    size,
  );
  if (status !== null) complete_fast(request, status);
  else deliver_matched(receive, eager_record(port, peer, event, data, size), false);
}

/** The fast path of an active message with no flags, on an unshared port. */
export const on_am_fast = (
  port: Port,
  peer: PeerRef,
  event: number,
  data: number,
  size: number,
): void => {
  const comp = rcomps.get(words[event + Header.target]);
  if (comp === undefined || comp._record !== 0 || words[peer + Peer.ordered_first] !== 0) {
    on_message(port, peer, event, data, size, size);
    return;
  }
  port.stats.received++;
  signal_fast(
    port,
    comp,
    peer,
    join_halves(words[event + Header.tag_low], words[event + Header.tag_high]),
    data,
    size,
  );
};
