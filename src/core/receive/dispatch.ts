// Handles what a backend's poll reports. Nothing from the wire is trusted: a message that makes no
// sense is dropped.
import { native } from "../../../ffi/base.ts";
import { Event, EventType, Header, Result } from "../base/abi.ts";
import { Failure, known_failure } from "../base/failure.ts";
import {
  Body,
  body_size,
  costs_credit,
  Kind,
  MAX_MESSAGE,
  MESSAGE_OVERHEAD,
  Word,
} from "../base/wire.ts";
import { address_of, give_record, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Entry, NONE, Op, Peer, Task } from "../heap/layout.ts";
import { peer_of } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { find, remove } from "../heap/table.ts";
import { here } from "../heap/thread.ts";
import { proceed, send_control } from "../send/backlog.ts";
import { after_get, on_fragment, on_rtr, on_rts_of_get } from "../send/rendezvous.ts";
import { after_guard, after_key_check, after_transfer } from "../send/rma_origin.ts";
import { error_text } from "../state/endpoints.ts";
import { causes } from "../state/op_status.ts";
import type { Port } from "../state/port.ts";
import { report_broken } from "../transport/broken.ts";
import { cancel_unmatched } from "../transport/cancel_token.ts";
import { peer_of_incarnation } from "../transport/connection.ts";
import { complete_in_port, unlist } from "../transport/op_lists.ts";
import { op_of_context } from "../transport/transmit.ts";
import { GRANT_AT } from "./credit.ts";
import { on_am_fast, on_send_fast } from "./fast_path.ts";
import { on_message } from "./messages.ts";
import { KEPT_EVENT, keep_out_of_order } from "./out_of_order.ts";
import { on_atomic, on_get, on_ping, on_put } from "./rma_target.ts";

/** The operation that a reply names, if it waits for one of this kind. */
function awaiting_op(port: Port, peer: PeerRef, reply_id: number, kind: number): OpRef {
  const op = find<OpRef>(port.table, Entry.reply_id, peer, reply_id, 0);
  if (op === 0 || words[op + Op.step] === Step.awaiting_reply) return op;
  // A receiver that has read the rest by itself wants no more fragments.
  return kind === Kind.fin &&
    words[op + Op.step] === Step.in_replies &&
    words[op + Op.task] === Task.fragments
    ? op
    : NONE;
}

function on_fin(port: Port, op: OpRef, failure: number, data: number, size: number): void {
  const kind = words[op + Op.word] & Word.kind;
  if (kind === Kind.atomic && size === 8) native.copy(address_of(op + Op.inline), data, size);
  if (kind === Kind.ping && failure !== Failure.none)
    words[peer_of(op) + Peer.our_failure] = failure;
  unlist(op);
  // A cancellation's cause is noted already.
  complete_in_port(
    port,
    op,
    failure === Failure.cancelled ? words[op + Op.fin_failure] || failure : failure,
  );
}

function on_reply(
  port: Port,
  peer: PeerRef,
  event: number,
  data: number,
  data_size: number,
  size: number,
): void {
  const kind = words[event + Header.word] & Word.kind;
  const reply_id =
    kind === Kind.rts ? words[port.body + Body.region] : words[event + Header.target];
  const op = awaiting_op(port, peer, reply_id, kind);
  if (op === 0) return;
  const reply = words[port.body + Body.reply];
  if (kind === Kind.fin)
    on_fin(port, op, known_failure(words[event + Header.tag_low]), data, data_size);
  else if (kind === Kind.rtr) proceed(port, op, on_rtr(op, reply, size));
  else if (kind === Kind.fragment) proceed(port, op, on_fragment(port, op, data, data_size));
  else if (kind === Kind.rts) proceed(port, op, on_rts_of_get(op, reply, data, data_size));
}

function on_other(port: Port, peer: PeerRef, event: number, word: number): void {
  const body = body_size(word);
  const data = wide(event + Event.payload) + body;
  const data_size = words[event + Header.size] - body;
  if (data_size < 0) return;
  if (body > 0) native.copy(address_of(port.body), data - body, body);
  const kind = word & Word.kind;
  const carries_data = kind <= Kind.put && (word & Word.rendezvous) === 0;
  const size = word & Word.long_body && !carries_data ? wide(port.body + Body.size) : data_size;
  if (!Number.isInteger(size) || size < 0 || size > MAX_MESSAGE) return;
  switch (kind) {
    case Kind.send:
    case Kind.am:
    case Kind.signal:
      on_message(port, peer, event, data, data_size, size);
      break;
    case Kind.put:
      on_put(port, peer, event, data, data_size, size);
      break;
    case Kind.get:
      on_get(port, peer, event, size);
      break;
    case Kind.atomic:
      on_atomic(port, peer, event, data, data_size);
      break;
    case Kind.ping:
      on_ping(port, peer);
      break;
    case Kind.credit:
      words[peer + Peer.credit] += words[event + Header.tag_low];
      break;
    case Kind.cancel:
      if (cancel_unmatched(port, peer, words[event + Header.target]))
        send_control(port, peer, Kind.fin, words[event + Header.target], Failure.cancelled);
      break;
    default:
      on_reply(port, peer, event, data, data_size, size);
  }
}

const handle_in_order = (port: Port, peer: PeerRef, event: number): void => {
  const word = words[event + Header.word];
  const size = words[event + Header.size];
  words[peer + Peer.received]++;
  if (costs_credit(word)) {
    const owed = words[peer + Peer.owed] + MESSAGE_OVERHEAD + size;
    words[peer + Peer.owed] = owed;
    if (owed >= GRANT_AT) port.mark_busy(peer);
  }
  const kind = word & Word.flags & ~(Word.system | Word.policy);
  const is_handled =
    kind === Kind.send
      ? on_send_fast(port, peer, event, word, size)
      : kind === Kind.am && on_am_fast(port, peer, event, size);
  if (is_handled) port.stats.received++;
  else on_other(port, peer, event, word);
};

function catch_up(port: Port, peer: PeerRef): void {
  for (;;) {
    const early = find(
      port.table,
      Entry.out_of_order,
      peer,
      words[peer + Peer.received] & 0xffff,
      0,
    );
    if (early === 0) return;
    remove(port.table, early);
    words[peer + Peer.out_of_order]--;
    handle_in_order(port, peer, early + KEPT_EVENT);
    native.free(wide(early + KEPT_EVENT + Event.payload));
    give_record(early);
  }
}

const on_arrived = (port: Port, event: number): void => {
  const rank = words[event + Event.rank];
  if (rank >>> 0 >= here.rank_n) return;
  const incarnation = words[event + Event.incarnation];
  let peer = port.peer(rank, incarnation & 0xffff, words[event + Event.uid]);
  if (words[peer + Peer.incarnation] !== incarnation)
    peer = peer_of_incarnation(port, peer, incarnation);
  const sequence = words[event + Header.word] >>> Word.sequence_shift;
  if (sequence !== (words[peer + Peer.received] & 0xffff)) {
    keep_out_of_order(port, peer, event, sequence);
    return;
  }
  handle_in_order(port, peer, event);
  if (words[peer + Peer.out_of_order] !== 0) catch_up(port, peer);
};

function on_done(port: Port, op: OpRef, result: number): void {
  const step = op === 0 ? Step.loose : words[op + Op.step];
  if (step !== Step.awaiting_send && step !== Step.awaiting_transfer) return;
  const peer = peer_of(op);
  const task = words[op + Op.task];
  // It stays in flight, and ends with the peer's other operations.
  if (result === Result.broken || (result !== Result.ok && step === Step.awaiting_send)) {
    report_broken(port, peer);
    return;
  }
  unlist(op);
  if (step === Step.awaiting_send) {
    const carried = task === 0 ? (words[op + Op.carried] as OpRef) : NONE;
    complete_in_port(port, op);
    if (carried !== 0) on_done(port, carried, result);
  } else if (task === Task.rendezvous_get) {
    proceed(port, op, after_get(result));
  } else if (task === Task.verify) {
    proceed(port, op, after_guard(port, op, result));
  } else {
    if (result !== Result.ok) causes.backend = error_text(wide(peer + Peer.endpoint));
    const after = task === Task.check_key ? after_key_check : after_transfer;
    proceed(port, op, after(port, op, result));
  }
}

export const handle_events = (port: Port, count: number): void => {
  const end = port.events + count * Event.words;
  for (let event = port.events; event < end; event += Event.words) {
    const type = words[event + Event.type];
    if (type === EventType.message) on_arrived(port, event);
    else if (type === EventType.broken)
      report_broken(port, words[event + Event.context] as PeerRef);
    else on_done(port, op_of_context(words[event + Event.context]), words[event + Event.result]);
  }
};
