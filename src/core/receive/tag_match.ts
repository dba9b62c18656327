// Brings a receive and a message together, whichever came first and on whichever thread.
import { native, pin } from "../../../ffi/base.ts";
import { Failure } from "../base/failure.ts";
import { Answer, Status } from "../base/status.ts";
import { join_halves, type Tag } from "../base/tags.ts";
import { Word } from "../base/wire.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import { Flag, Op, Peer, Step, Task, ThreadRecord } from "../heap/layout.ts";
import { is_alive, is_broken } from "../heap/lock.ts";
import { borrow_payload, free_op, lodge, make_landing, mark, retain_payload } from "../heap/op.ts";
import { set_key } from "../heap/table.ts";
import { here } from "../heap/thread.ts";
import { hand_over } from "../send/device_lock.ts";
import { Policy } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import { thread_ports } from "../state/ports.ts";
import {
  clear_transfer,
  finish,
  own_request,
  type Request,
  release_request,
} from "../state/request.ts";
import { deliver, thrown } from "../state/sink.ts";
import { discard_withdrawn, take_claim } from "../transport/cancel_token.ts";

const UNKEYED = -1;
const TAKEN_OVER = [
  Op.peer,
  Op.word,
  Op.tag_low,
  Op.tag_high,
  Op.rank,
  Op.thread,
  Op.reply,
  Op.partner,
];

/** The short-message path. Null if the message does not simply fit the buffer. */
export function land_simply(
  request: Request,
  rank: number,
  thread: number,
  tag: Tag,
  data: number,
  size: number,
): Status | null {
  const { view } = request;
  if (view === null || size > wide(request.op + Op.capacity) || size > view.byteLength) return null;
  native.copy_in(view, request.offset, data, size);
  return new Status(Answer.done, rank, thread, tag, size, request.buffer, request.user_context);
}

export const complete_simply = (request: Request, status: Status): void => {
  const { sink } = request;
  release_request(request);
  if (sink !== null) deliver(sink, status);
};

function is_private(peer: number): boolean {
  return thread_ports.all.some((port) => port.record === words[peer + Peer.port] && !port.shared);
}

function land_eager(receive: number, arrival: number, request: Request | undefined): void {
  const data = wide(arrival + Op.payload);
  const size = wide(receive + Op.size);
  if (wide(receive + Op.capacity) < 0) {
    borrow_payload(receive, data);
    // Otherwise it completes before the arrival is freed.
    if (request === undefined || words[receive + Op.word] & Word.ack_on_match)
      retain_payload(receive);
  } else if (request === undefined) {
    native.copy(wide(receive + Op.address), data, size);
  } else if (request.view !== null && request.view.byteLength > 0) {
    native.copy_in(request.view, request.offset, data, size);
  }
}

function prepare_fetch(receive: number, arrival: number, request: Request | undefined): void {
  set_wide(receive + Op.key, wide(arrival + Op.key));
  set_wide(receive + Op.moved, wide(arrival + Op.moved));
  words[receive + Op.key_size] = words[arrival + Op.key_size];
  mark(receive, words[arrival + Op.flags] & Flag.owns_key);
  words[arrival + Op.flags] &= ~Flag.owns_key;
  if (wide(receive + Op.capacity) >= 0) {
    if (request?.view) set_wide(receive + Op.address, pin(request.view) + request.offset);
  } else if (
    !make_landing(receive, request !== undefined && is_private(words[receive + Op.peer]))
  ) {
    words[receive + Op.failure] = words[receive + Op.verdict] = Failure.no_memory;
  }
}

/** If the thread that carries a receive dies, its owner can tell by this port being broken. */
function note_carrier(receive: number, arrival: number): void {
  words[receive + Op.order] = words[words[arrival + Op.peer] + Peer.port];
}

/** Both are out of the engine. `visiting` is set if the receive's owner counts a visitor for it. */
export function join(receive: number, arrival: number, visiting: boolean): void {
  const request = own_request(receive);
  words[receive + Op.step] = Step.loose;
  note_carrier(receive, arrival);
  clear_transfer(receive);
  for (const field of TAKEN_OVER) words[receive + field] = words[arrival + field];
  const word = words[arrival + Op.word];
  const size = wide(arrival + Op.size);
  const capacity = wide(receive + Op.capacity);
  const is_cut = capacity >= 0 && size > capacity;
  set_wide(receive + Op.full_size, size);
  set_wide(receive + Op.size, is_cut ? capacity : size);
  if (is_cut) words[receive + Op.failure] = Failure.truncated;
  if (word & Word.rendezvous) {
    if (!visiting) Atomics.add(words, here.record + ThreadRecord.visitors, 1);
    mark(receive, Flag.visiting);
    prepare_fetch(receive, arrival, request);
    hand_over(receive, Task.fetch);
  } else {
    land_eager(receive, arrival, request);
    if (visiting) Atomics.sub(words, words[receive + Op.owner] + ThreadRecord.visitors, 1);
    if (word & Word.ack_on_match) hand_over(receive, Task.acknowledge);
    else finish(receive);
  }
  free_op(arrival);
}

/** A dying thread waits for its visitors before its buffers are freed. False if it is too late. */
function visit(owner: number): boolean {
  Atomics.add(words, owner + ThreadRecord.visitors, 1);
  if (is_alive(owner)) return true;
  Atomics.sub(words, owner + ThreadRecord.visitors, 1);
  return false;
}

function key_arrival(matcher: Matcher, arrival: number): void {
  const policy = (words[arrival + Op.word] & Word.policy) >> Word.policy_shift;
  const [low, high] = [words[arrival + Op.tag_low], words[arrival + Op.tag_high]];
  const rank = words[arrival + Op.rank];
  // A message whose key cannot be worked out matches nothing, and shows in `dump_state`.
  set_key(arrival, Policy.custom, UNKEYED, low, high);
  if (policy > Policy.custom || (policy === Policy.custom && matcher.key_fn === undefined)) return;
  try {
    matcher.set_key(arrival, policy, rank, join_halves(low, high));
  } catch (error) {
    thrown.push(error);
  }
}

/** False if the engine is freed, and the arrival is still the caller's. */
export function match_arrival(matcher: Matcher, arrival: number): boolean {
  key_arrival(matcher, arrival);
  if (!matcher.lock()) {
    if (is_broken(matcher.record)) refuse(arrival, Failure.thread_died);
    return is_broken(matcher.record);
  }
  let receive = matcher.receive_for(arrival);
  while (receive !== 0 && matcher.shared && !visit(words[receive + Op.owner])) {
    matcher.remove_receive(receive);
    receive = matcher.receive_for(arrival);
  }
  if (receive === 0) {
    keep_unexpected(matcher, arrival);
    matcher.unlock();
  } else if (take_claim(arrival)) {
    matcher.remove_receive(receive);
    note_carrier(receive, arrival);
    matcher.unlock();
    join(receive, arrival, matcher.shared);
  } else {
    if (matcher.shared) Atomics.sub(words, words[receive + Op.owner] + ThreadRecord.visitors, 1);
    matcher.unlock();
    discard_withdrawn(arrival);
  }
  return true;
}

export function keep_unexpected(matcher: Matcher, arrival: number): void {
  retain_payload(arrival);
  matcher.add_arrival(arrival);
  const record = words[words[arrival + Op.peer] + Peer.port];
  for (const port of thread_ports.all) if (port.record === record) port.stats.unexpected++;
}

/** Takes the oldest message for a receive out of the engine, or gives 0. Needs the lock. */
export function take_arrival(matcher: Matcher, receive: number): number {
  for (
    let arrival = matcher.arrival_for(receive);
    arrival !== 0;
    arrival = matcher.arrival_for(receive)
  ) {
    if (matcher.shared && sender_waits(arrival)) lodge(arrival, here.record);
    matcher.remove_arrival(arrival);
    if (take_claim(arrival)) return arrival;
    discard_withdrawn(arrival);
  }
  return 0;
}

export function sender_waits(arrival: number): boolean {
  return (words[arrival + Op.word] & (Word.rendezvous | Word.ack_on_match)) !== 0;
}

/** Drops a message that will never be received, and tells its sender if that one waits. */
export function refuse(arrival: number, verdict: number = Failure.refused): void {
  if (!sender_waits(arrival) || (words[arrival + Op.flags] & Flag.ready) !== 0) {
    free_op(arrival);
  } else if (take_claim(arrival)) {
    words[arrival + Op.verdict] = verdict;
    hand_over(arrival, Task.acknowledge);
  } else {
    discard_withdrawn(arrival);
  }
}
