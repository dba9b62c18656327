// The fast path out: a send or active message that is copied at once, and a receive that waits for its
// message or finds it. Arguments come unchecked, and anything unusual gives null with nothing done: the
// general path then does the post or explains what is wrong. docs/architecture.md has the budget.
//
// Each post is a small function, which the JIT inlines in the program and which allocates the status,
// around a large one, which is compiled once. They are `const`, since the JIT loads and checks a
// declared function at each call.

import { native } from "../../../ffi/base.ts";
import { Can } from "../base/abi.ts";
import type { LciBuffer, View } from "../base/buffers.ts";
import { view_or_null } from "../base/buffers.ts";
import { Answer, Status } from "../base/status.ts";
import type { Tag } from "../base/tags.ts";
import {
  ANY_SOURCE,
  ANY_TAG,
  exact_tag,
  high_half,
  is_tag,
  join_halves,
  low_half,
} from "../base/tags.ts";
import { Kind, Word } from "../base/wire.ts";
import { fill_payload } from "../heap/allocator.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Op, Peer } from "../heap/layout.ts";
import { free_op } from "../heap/op.ts";
import { set_key } from "../heap/table.ts";
import { here } from "../heap/thread.ts";
import { has_no_sender_left, UNNAMED } from "../membership/peer_failure.ts";
import { sender_waits } from "../receive/tag_match.ts";
import { Comp } from "../resources/comp.ts";
import { Device } from "../resources/device.ts";
import { MatchingEngine } from "../resources/matching_engine.ts";
import { try_lock_port, unlock_after_post } from "../send/device_lock.ts";
import { Wild } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import { add_exact_receive } from "../state/matcher.ts";
import { lent } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { open_to_others, Request } from "../state/request.ts";
import type { Sink } from "../state/sink.ts";
import { inject } from "../transport/transmit.ts";
import { Blocker, failed_in_post, posted_receive, receiving_request } from "./submit.ts";

type Maybe<T> = T | undefined;

/** The arguments that `send_fast` and `receive_fast` take; `am_fast` has its own. */
export const FAST_ARGS = [
  "rank",
  "buffer",
  "tag",
  "comp",
  "user_context",
  "device",
  "remote_thread",
  "offset",
  "size",
  "allow_retry",
  "matching_engine",
] as const;
export const FAST_AM_ARGS = [
  "rank",
  "buffer",
  "remote_comp",
  "comp",
  "user_context",
  "device",
  "remote_thread",
  "offset",
  "size",
  "allow_retry",
  "tag",
  "comp_semantic",
] as const;

const is_below = (value: unknown, bound: number): boolean =>
  typeof value === "number" && (value | 0) === value && value >= 0 && value < bound;

const is_usable_comp = (comp: unknown): boolean => comp instanceof Comp && !comp._freed;

const is_flag = (value: unknown): boolean => value === undefined || typeof value === "boolean";

export const fast_port = (device: Maybe<Device>): Port | null => {
  if (device === undefined) return thread_ports.default;
  return device instanceof Device && !device._freed ? device._port : null;
};

const fast_matcher = (port: Port, engine: Maybe<MatchingEngine>): Matcher | null => {
  if (engine === undefined) return port.matcher;
  return engine instanceof MatchingEngine ? engine._matcher : null;
};

/** The size of the part that the arguments choose, or negative if they choose none. */
export const size_in = (view: View, offset: Maybe<number>, size: Maybe<number>): number => {
  if (offset === undefined && size === undefined) return view.byteLength;
  if (offset !== undefined && !is_below(offset, 2 ** 31)) return -1;
  const rest = view.byteLength - (offset ?? 0);
  if (size === undefined) return rest;
  return is_below(size, rest + 1) ? size : -1;
};

/** Sends a message of no flags, if the backend can copy it now. Its arguments are sound. */
export const inject_message = (
  port: Port,
  rank: number,
  thread: number,
  uid: number,
  word: number,
  target: number,
  tag: Tag,
  view: View,
  offset: number,
  size: number,
  until_sent: boolean,
): boolean => {
  if (size > port.eager_limit || !try_lock_port(port)) return false;
  const peer = port.peer(rank, thread, uid);
  const is_sent =
    size <= words[peer + Peer.copy_limit] &&
    (word & Word.system
      ? words[peer + Peer.replies] === 0
      : words[peer + Peer.credit] > 0 && words[peer + Peer.backlog] === 0) &&
    !(port.shared && port.is_sealed) &&
    (!until_sent || (words[peer + Peer.capabilities] & Can.buffer) !== 0) &&
    inject(port, peer, word, low_half(tag), high_half(tag), target, view, offset, size);
  if (port.shared) unlock_after_post(port);
  if (!is_sent) return false;
  if (size <= port.inject_limit) port.stats.inject++;
  else port.stats.eager++;
  return true;
};

/** Gives the size that it sent, or -1. It sends to an engine unless `rcomp` is given. */
const try_message = (
  port: Port,
  rank: number,
  buffer: LciBuffer,
  tag: Tag,
  comp: Maybe<Comp | null>,
  thread: number,
  offset: Maybe<number>,
  wanted: Maybe<number>,
  allow_retry: unknown,
  engine: Maybe<MatchingEngine>,
  rcomp: Maybe<number>,
): number => {
  const blocks = comp === undefined || comp === null;
  if (!is_below(rank, here.rank_n) || !is_below(thread, 65536) || !is_tag(tag)) return -1;
  if (!(blocks || is_usable_comp(comp)) || !is_flag(allow_retry) || lent.size > 0) return -1;
  let word: number = Kind.am;
  let target = rcomp;
  if (rcomp === undefined) {
    const matcher = fast_matcher(port, engine);
    if (matcher === null || matcher.freed || !(port.owned || matcher.shared)) return -1;
    word = Kind.send;
    target = matcher.id;
  } else if (!is_below(rcomp, 2 ** 31)) {
    return -1;
  }
  const view = view_or_null(buffer);
  const size = view === null ? -1 : size_in(view, offset, wanted);
  const is_sent =
    size >= 0 &&
    inject_message(
      port,
      rank,
      thread,
      port.uid,
      word,
      target as number,
      tag,
      view as View,
      offset ?? 0,
      size,
      blocks,
    );
  return is_sent ? size : -1;
};

export const send_fast = (
  rank: number,
  buffer: LciBuffer,
  tag: Tag = 0,
  comp?: Comp | null,
  user_context?: unknown,
  device?: Device,
  remote_thread?: number,
  offset?: number,
  size?: number,
  allow_retry?: boolean,
  engine?: MatchingEngine,
): Status | null => {
  const port = fast_port(device);
  if (port === null) return null;
  const thread = remote_thread === undefined ? port.thread : remote_thread;
  const sent = try_message(
    port,
    rank,
    buffer,
    tag,
    comp,
    thread,
    offset,
    size,
    allow_retry,
    engine,
    undefined,
  );
  return sent < 0
    ? null
    : new Status(Answer.done, rank, thread, exact_tag(tag), sent, buffer, user_context);
};

export const am_fast = (
  rank: number,
  buffer: LciBuffer,
  rcomp = -1,
  comp?: Comp | null,
  user_context?: unknown,
  device?: Device,
  remote_thread?: number,
  offset?: number,
  size?: number,
  allow_retry?: boolean,
  tag: Tag = 0,
  semantic?: unknown,
): Status | null => {
  const port = fast_port(device);
  if (port === null) return null;
  if (semantic !== undefined && (semantic !== "sent" || !is_usable_comp(comp))) return null;
  const thread = remote_thread === undefined ? port.thread : remote_thread;
  const sent = try_message(
    port,
    rank,
    buffer,
    tag,
    // "sent" asks what a blocking post does.
    semantic === undefined ? comp : null,
    thread,
    offset,
    size,
    allow_retry,
    undefined,
    rcomp,
  );
  return sent < 0
    ? null
    : new Status(Answer.done, rank, thread, exact_tag(tag), sent, buffer, user_context);
};

function take_message(
  matcher: Matcher,
  message: OpRef,
  view: View | null,
  offset: number,
  buffer: LciBuffer | null,
  user_context: unknown,
): Status {
  const data = wide(message + Op.payload);
  const size = wide(message + Op.size) | 0;
  if (view !== null) native.copy_in(view, offset, data, size);
  const status = new Status(
    view === null ? Answer.done_with_payload : Answer.done,
    words[message + Op.rank],
    words[message + Op.thread],
    join_halves(words[message + Op.tag_low], words[message + Op.tag_high]),
    size,
    buffer,
    user_context,
  );
  if (view === null) fill_payload(status, data, matcher.asks_allocator);
  free_op(message);
  return status;
}

/** Gives the receive that now waits, or the status of a message that was there already. */
export const try_receive = (
  sink: Sink,
  rank: number,
  buffer: LciBuffer | null,
  tag: Tag,
  user_context: unknown,
  device: Maybe<Device>,
  remote_thread: Maybe<number>,
  offset: Maybe<number>,
  size: Maybe<number>,
  engine: Maybe<MatchingEngine>,
): Request | Status | null => {
  const port = fast_port(device);
  const matcher = port === null ? null : fast_matcher(port, engine);
  if (matcher === null || !matcher.is_mapped) return null;
  const any_rank = rank === ANY_SOURCE;
  const any_tag = tag === ANY_TAG;
  if (!(any_rank || is_below(rank, here.rank_n)) || !(any_tag || is_tag(tag))) return null;
  if (remote_thread !== undefined && !is_below(remote_thread, 65536)) return null;
  const thread = remote_thread ?? UNNAMED;
  const view = buffer === null ? null : view_or_null(buffer);
  const capacity = view === null ? -1 : size_in(view, offset, size);
  if (
    capacity < 0 &&
    (buffer !== null || (offset !== undefined && offset !== 0) || size !== undefined)
  )
    return null;
  if (has_no_sender_left(rank, thread) || !matcher.lock()) return null;

  const pattern = (any_rank ? Wild.rank : 0) | (any_tag ? Wild.tag : 0);
  const key_rank = any_rank ? 0 : rank;
  const low = any_tag ? 0 : low_half(tag);
  const high = any_tag ? 0 : high_half(tag);
  const message = matcher.find_unexpected(pattern, key_rank, low, high);
  if (message !== 0) {
    const is_simple =
      !sender_waits(message) && (view === null || wide(message + Op.size) <= capacity);
    if (is_simple) matcher.remove_unexpected(message);
    matcher.unlock();
    return is_simple
      ? take_message(matcher, message, view, offset ?? 0, buffer, user_context)
      : null;
  }
  const request = receiving_request(
    port as Port,
    matcher,
    sink,
    rank,
    thread,
    tag,
    buffer,
    view,
    offset ?? 0,
    capacity,
    user_context,
  );
  if (pattern === 0 && !matcher.shared) {
    add_exact_receive(matcher.record, request.op, key_rank, low, high);
    return request;
  }
  set_key(request.op, pattern, key_rank, low, high);
  if (matcher.shared) open_to_others(request);
  matcher.add_receive(request.op);
  matcher.unlock();
  return request;
};

export const receive_fast = (
  rank: number,
  buffer: LciBuffer | null,
  tag: Tag = 0,
  comp: Comp | null = null,
  user_context?: unknown,
  device?: Device,
  remote_thread?: number,
  offset?: number,
  size?: number,
  allow_retry?: boolean,
  engine?: MatchingEngine,
): Status | null => {
  if ((comp !== null && !is_usable_comp(comp)) || !is_flag(allow_retry)) return null;
  const sink = comp ?? new Blocker();
  const begun = try_receive(
    sink,
    rank,
    buffer,
    tag,
    user_context,
    device,
    remote_thread,
    offset,
    size,
    engine,
  );
  if (!(begun instanceof Request)) return begun?.is_error() ? failed_in_post(begun, comp) : begun;
  return comp === null ? (sink as Blocker).wait_for(begun) : posted_receive(begun);
};
