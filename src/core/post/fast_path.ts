// The fast paths: the usual posts, which touch no table and allocate only their
// status. Each gives null, having done nothing, if anything is unusual; the general path then does
// the post or explains what is wrong. They are flat on purpose, as the JIT inlines only a few levels.
import { native } from "../../../ffi/base.ts";
import { Can, Result } from "../base/abi.ts";
import { type View, view_of } from "../base/buffers.ts";
import type { Memo } from "../base/operation.ts";
import { Answer, Status } from "../base/status.ts";
import { exact_tag, high_half, low_half } from "../base/tags.ts";
import { Kind, Word } from "../base/wire.ts";
import { address_of, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { NONE, Op, Peer, PeerState } from "../heap/layout.ts";
import { Step } from "../heap/steps.ts";
import { here } from "../heap/thread.ts";
import { has_no_sender_left, UNNAMED } from "../membership/peer_failure.ts";
import type { Rmr } from "../resources/rmr.ts";
import { try_lock_port, unlock_after_post } from "../send/device_lock.ts";
import { mapped_address } from "../send/rma_origin.ts";
import { Policy } from "../state/match_keys.ts";
import { old_value } from "../state/op_status.ts";
import { lent } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import type { Sink } from "../state/sink.ts";
import { inject, set_body, set_header, transmit } from "../transport/transmit.ts";
import { atomic_code, write_operands } from "./atomic_args.ts";
import { type PostArgs, posted_status, receiving_request } from "./submit.ts";

/** `blocks` tells that the caller will not progress afterwards. */
export type FastPath = (args: PostArgs, blocks: boolean) => Status | null;

const fast_port = ({ device, runtime }: PostArgs): Port | null => {
  if (device !== undefined) return device._freed ? null : device._port;
  return runtime === undefined ? thread_ports.default : null;
};

const has_fast_options = (args: PostArgs): boolean =>
  args.protocol === "auto" &&
  args.mr === undefined &&
  args.packet_pool === undefined &&
  args.rank < here.rank_n &&
  lent.size === 0;

/** False once a builder has posted a receive. */
type Remembering = PostArgs & Memo<Status | false>;

/** A status never changes, so a builder that has not changed either gives the same one again. */
const done = (args: Remembering, thread: number, size: number): Status => {
  const last = args._memo;
  if (last && last.size === size && last.thread === thread) return last;
  const { rank, tag, buffer = null, user_context } = args;
  const status = new Status(Answer.done, rank, thread, exact_tag(tag), size, buffer, user_context);
  if (last !== undefined && args.op === undefined) args._memo = status;
  return status;
};

/** The size of the part that the arguments choose, or negative if that lies outside the view. */
const size_in = (view: View, { offset, size }: PostArgs): number => {
  const rest = view.byteLength - offset;
  // Comparing the result of `size ?? rest` would make the JIT use floating point.
  if (size === undefined) return rest;
  return size > rest ? -1 : size;
};

const message_fast = (
  args: PostArgs,
  blocks: boolean,
  port: Port,
  word: number,
  target: number,
): Status | null => {
  const { rank, tag, offset, buffer, comp_semantic } = args;
  if (!has_fast_options(args) || args.synchronous) return null;
  const until_sent = blocks || comp_semantic !== "memory";
  if (until_sent && comp_semantic === "network") return null;
  const view = view_of(word === Kind.am ? "post_am" : "post_send", buffer);
  const size = size_in(view, args);
  if (size < 0 || size > port.eager_limit || !try_lock_port(port)) return null;
  const thread = args.remote_thread ?? port.thread;
  const peer = port.peer(rank, thread, args.remote_device ?? port.uid);
  const is_sent =
    size <= words[peer + Peer.copy_limit] &&
    words[peer + Peer.credit] > 0 &&
    words[peer + (word & Word.system ? Peer.replies : Peer.backlog)] === 0 &&
    (!until_sent || (words[peer + Peer.capabilities] & Can.buffer) !== 0) &&
    inject(port, peer, word, low_half(tag), high_half(tag), target, view, offset, size);
  if (port.shared) unlock_after_post(port);
  if (!is_sent) return null;
  if (size <= port.inject_limit) port.stats.inject++;
  else port.stats.eager++;
  return done(args, thread, size);
};

export const send_fast: FastPath = (args, blocks) => {
  const port = fast_port(args);
  if (port === null) return null;
  const matcher = args.matching_engine === undefined ? port.matcher : args.matching_engine._matcher;
  if (matcher === null || matcher.freed || !(port.owned || matcher.shared)) return null;
  let word: number = matcher.system ? Kind.send | Word.system : Kind.send;
  if (args.matching_policy !== "rank_tag") {
    if (args.matching_policy === "custom") return null;
    word |= Policy[args.matching_policy] << Word.policy_shift;
  }
  return message_fast(args, blocks, port, word, matcher.id);
};

export const am_fast: FastPath = (args, blocks) => {
  const port = fast_port(args);
  return port && message_fast(args, blocks, port, Kind.am, (args.remote_comp as number) | 0);
};

/** A receive that only has to wait for its message. It answers posted. */
export const receive_fast = (args: Remembering, sink: Sink): Status | null => {
  const { rank, tag, buffer, _memo: memo } = args;
  const port = fast_port(args);
  if (port === null || buffer === null || typeof tag !== "number" || tag < 0 || rank < 0)
    return null;
  const matcher = args.matching_engine === undefined ? port.matcher : args.matching_engine._matcher;
  if (matcher === null || !matcher.is_fast() || matcher.has_unexpected()) return null;
  const thread = args.remote_thread ?? UNNAMED;
  const is_usual = args.matching_policy === "rank_tag" && args.mr === undefined;
  if (!is_usual || rank >= here.rank_n || has_no_sender_left(rank, thread)) return null;
  const view = view_of("post_recv", buffer);
  const capacity = size_in(view, args);
  if (capacity < 0) return null;
  const request = receiving_request(args, sink, port, matcher, view, rank);
  request.capacity = capacity;
  if (memo === null) args._memo = false;
  else if (memo !== undefined) request.likely = done(args, port.thread, capacity);
  words[request.op + Op.step] = Step.matching;
  matcher.latest.push(request);
  return posted_status(request, args, thread, capacity);
};

/** The peer whose region can be reached by loads and stores just now, or 0. Needs the lock. */
function direct_peer(args: PostArgs, port: Port, size: number): PeerRef {
  const { rank, size: extent, _incarnation: incarnation, _uid: uid } = args.rmr as Rmr;
  if (rank !== args.rank || size <= 0 || args.remote_disp + size > extent) return NONE;
  if (args.remote_thread !== undefined || args.remote_device !== undefined) return NONE;
  const peer = port.peer(rank, incarnation & 0xffff, uid);
  const is_clear =
    words[peer + Peer.state] === PeerState.connected &&
    words[peer + Peer.incarnation] === incarnation &&
    words[peer + Peer.backlog] === 0;
  return is_clear ? peer : NONE;
}

function done_directly(args: PostArgs, port: Port, size: number): Status {
  port.stats.direct++;
  return done(args, (args.rmr as Rmr)._incarnation & 0xffff, size);
}

function can_signal(args: PostArgs, peer: PeerRef): boolean {
  return (
    words[peer + Peer.credit] > 0 &&
    words[peer + Peer.replies] === 0 &&
    args.comp_semantic !== "network"
  );
}

/** If the ring is full, the general path copies again and queues the signal. */
function signal(args: PostArgs, port: Port, peer: PeerRef, size: number): boolean {
  const word = Kind.signal | Word.signalled | Word.long_body;
  set_header(port, word, low_half(args.tag), high_half(args.tag), args.remote_comp as number);
  set_body(port, 0, 0, 0, size);
  words[peer + Peer.unconfirmed] = words[peer + Peer.active] = 1;
  return transmit(port, peer, 0, 0, 0) >= Result.ok;
}

function copy_fast(args: PostArgs, writes: boolean): Status | null {
  const port = fast_port(args);
  const { offset, remote_comp } = args;
  const rmr = args.rmr as Rmr;
  if (port === null || rmr._arena < 0 || !has_fast_options(args)) return null;
  const view = view_of(writes ? "post_put" : "post_get", args.buffer);
  const size = size_in(view, args);
  if (size < 0 || !try_lock_port(port)) return null;
  const peer = direct_peer(args, port, size);
  const may_go = peer !== 0 && (remote_comp === undefined || can_signal(args, peer));
  const base = may_go ? mapped_address(peer, rmr._arena, rmr.size) : 0;
  if (base !== 0 && writes) native.copy_out(base + args.remote_disp, view, offset, size);
  else if (base !== 0) native.copy_in(view, offset, base + args.remote_disp, size);
  const is_done = base !== 0 && (remote_comp === undefined || signal(args, port, peer, size));
  if (port.shared) unlock_after_post(port);
  return is_done ? done_directly(args, port, size) : null;
}

export const put_fast: FastPath = (args) => copy_fast(args, true);

export const get_fast: FastPath = (args) => copy_fast(args, false);

export const atomic_fast: FastPath = (args) => {
  const port = fast_port(args);
  const rmr = args.rmr as Rmr;
  const size = args.width >> 3;
  if (port === null || rmr._arena < 0 || args.rank >= here.rank_n) return null;
  const code = atomic_code(args);
  write_operands(args, port.operands);
  if (!try_lock_port(port)) return null;
  const peer = direct_peer(args, port, size);
  const base = peer === 0 ? 0 : mapped_address(peer, rmr._arena, rmr.size);
  if (base !== 0) native.atomic(base + args.remote_disp, code, address_of(port.operands));
  const value = base === 0 ? undefined : old_value(port.operands, size, args.signed);
  if (port.shared) unlock_after_post(port);
  if (value === undefined) return null;
  const status = done_directly(args, port, size);
  status._detail = value;
  return status;
};
