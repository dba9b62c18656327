// Brings a receive and a message together, whichever came first and on whichever thread.
import { native, pin } from "../../../ffi/base.ts";
import { Failure } from "../base/failure.ts";
import { join_halves } from "../base/tags.ts";
import { LibraryIds, Word } from "../base/wire.ts";
import { is_programs_id } from "../heap/allocator.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef, ThreadRef } from "../heap/layout.ts";
import { Flag, NONE, Op, Peer, Task, ThreadRecord } from "../heap/layout.ts";
import { is_alive, is_broken } from "../heap/lock.ts";
import {
  allocate_target,
  borrow_payload,
  free_op,
  hold_by_thread,
  mark,
  peer_of,
  retain_payload,
} from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { set_key } from "../heap/table.ts";
import { here } from "../heap/thread.ts";
import { proceed_from_outside } from "../send/device_lock.ts";
import { Policy } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import { thread_ports } from "../state/ports.ts";
import { clear_transfer, complete_op, own_request, type Request } from "../state/request.ts";
import { thrown } from "../state/sink.ts";
import { commit_to_match, discard_cancelled } from "../transport/cancel_token.ts";

const UNKEYED = -1;
const TAKEN_OVER = [
  Op.peer,
  Op.word,
  Op.tag_low,
  Op.tag_high,
  Op.rank,
  Op.thread,
  Op.reply,
  Op.cancel_token,
];

function is_private(peer: PeerRef): boolean {
  return thread_ports.all.some((port) => port.record === words[peer + Peer.port] && !port.shared);
}

function copy_eager(receive: OpRef, message: OpRef, request: Request | undefined): void {
  const data = wide(message + Op.payload);
  const size = wide(receive + Op.size);
  if (wide(receive + Op.capacity) < 0) {
    borrow_payload(receive, data);
    // Otherwise it completes before the message is freed.
    if (request === undefined || words[receive + Op.word] & Word.fin_on_match)
      retain_payload(receive);
  } else if (request === undefined) {
    native.copy(wide(receive + Op.address), data, size);
  } else if (request.view !== null && request.view.byteLength > 0) {
    native.copy_in(request.view, request.offset, data, size);
  }
}

function prepare_get(receive: OpRef, message: OpRef, request: Request | undefined): void {
  set_wide(receive + Op.key, wide(message + Op.key));
  set_wide(receive + Op.key_offset, wide(message + Op.key_offset));
  words.copyWithin(receive + Op.guard, message + Op.guard, message + Op.guard_read);
  words[receive + Op.key_size] = words[message + Op.key_size];
  mark(receive, words[message + Op.flags] & Flag.owns_key);
  words[message + Op.flags] &= ~Flag.owns_key;
  if (wide(receive + Op.capacity) >= 0) {
    if (request?.view) set_wide(receive + Op.address, pin(request.view) + request.offset);
  } else if (
    !allocate_target(
      receive,
      request !== undefined && is_private(peer_of(receive)),
      request?.sink?._record === 0,
    )
  ) {
    words[receive + Op.failure] = words[receive + Op.fin_failure] = Failure.no_memory;
  }
}

/** If the thread that carries a receive dies, its owner can tell by this port being broken. */
function note_carrier(receive: OpRef, message: OpRef): void {
  words[receive + Op.carrier_port] = words[peer_of(message) + Peer.port];
}

/** Both are out of the engine. `has_writer` is set if the receive's owner counts a writer for it. */
export function deliver_matched(receive: OpRef, message: OpRef, has_writer: boolean): void {
  const request = own_request(receive);
  words[receive + Op.step] = Step.loose;
  note_carrier(receive, message);
  clear_transfer(receive);
  for (const field of TAKEN_OVER) words[receive + field] = words[message + field];
  if (is_programs_id(words[message + Op.target] & LibraryIds.last))
    mark(receive, Flag.wants_allocator);
  const word = words[message + Op.word];
  const size = wide(message + Op.size);
  const capacity = wide(receive + Op.capacity);
  const is_cut = capacity >= 0 && size > capacity;
  set_wide(receive + Op.full_size, size);
  set_wide(receive + Op.size, is_cut ? capacity : size);
  if (is_cut) words[receive + Op.failure] = Failure.truncated;
  if (word & Word.rendezvous) {
    if (!has_writer) Atomics.add(words, here.record + ThreadRecord.writers, 1);
    mark(receive, Flag.has_writer);
    prepare_get(receive, message, request);
    proceed_from_outside(receive, Task.rendezvous_get);
  } else {
    copy_eager(receive, message, request);
    if (has_writer) Atomics.sub(words, words[receive + Op.owner] + ThreadRecord.writers, 1);
    if (word & Word.fin_on_match) proceed_from_outside(receive, Task.fin);
    else complete_op(receive);
  }
  free_op(message);
}

/** A dying thread waits for its writers before its buffers are freed. False if it is too late. */
function add_writer(owner: ThreadRef): boolean {
  Atomics.add(words, owner + ThreadRecord.writers, 1);
  if (is_alive(owner)) return true;
  Atomics.sub(words, owner + ThreadRecord.writers, 1);
  return false;
}

function key_message(matcher: Matcher, message: OpRef): void {
  const policy = (words[message + Op.word] & Word.policy) >> Word.policy_shift;
  const [low, high] = [words[message + Op.tag_low], words[message + Op.tag_high]];
  const rank = words[message + Op.rank];
  // A message whose key cannot be worked out matches nothing, and shows in `dump_state`.
  set_key(message, Policy.custom, UNKEYED, low, high);
  if (policy > Policy.custom || (policy === Policy.custom && matcher.key_fn === undefined)) return;
  try {
    matcher.set_key(message, policy, rank, join_halves(low, high));
  } catch (error) {
    thrown.push(error);
  }
}

/** False if the engine is freed, and the message is still the caller's. */
export function match_message(matcher: Matcher, message: OpRef): boolean {
  key_message(matcher, message);
  if (!matcher.lock()) {
    if (is_broken(matcher.record)) refuse(message, Failure.thread_died);
    return is_broken(matcher.record);
  }
  let receive = matcher.receive_for(message);
  while (receive !== 0 && matcher.shared && !add_writer(words[receive + Op.owner] as ThreadRef)) {
    matcher.remove_receive(receive);
    receive = matcher.receive_for(message);
  }
  if (receive === 0) {
    keep_unexpected(matcher, message);
    matcher.unlock();
  } else if (commit_to_match(message)) {
    matcher.remove_receive(receive);
    note_carrier(receive, message);
    matcher.unlock();
    deliver_matched(receive, message, matcher.shared);
  } else {
    if (matcher.shared) Atomics.sub(words, words[receive + Op.owner] + ThreadRecord.writers, 1);
    matcher.unlock();
    discard_cancelled(message);
  }
  return true;
}

function keep_unexpected(matcher: Matcher, message: OpRef): void {
  retain_payload(message);
  matcher.add_unexpected(message);
  const record = words[peer_of(message) + Peer.port] as OpRef;
  for (const port of thread_ports.all) if (port.record === record) port.stats.unexpected++;
}

/** Takes the oldest message for a receive out of the engine, or gives 0. Needs the lock. */
export function take_unexpected(matcher: Matcher, receive: OpRef): OpRef {
  for (
    let message = matcher.unexpected_for(receive);
    message !== 0;
    message = matcher.unexpected_for(receive)
  ) {
    if (matcher.shared && sender_waits(message)) hold_by_thread(message, here.record);
    matcher.remove_unexpected(message);
    if (commit_to_match(message)) return message;
    discard_cancelled(message);
  }
  return NONE;
}

export function sender_waits(message: OpRef): boolean {
  return (words[message + Op.word] & (Word.rendezvous | Word.fin_on_match)) !== 0;
}

/** Drops a message that will never be received, and tells its sender if that one waits. */
export function refuse(message: OpRef, failure: number = Failure.refused): void {
  if (!sender_waits(message) || (words[message + Op.flags] & Flag.ready) !== 0) {
    free_op(message);
  } else if (commit_to_match(message)) {
    words[message + Op.fin_failure] = failure;
    proceed_from_outside(message, Task.fin);
  } else {
    discard_cancelled(message);
  }
}
