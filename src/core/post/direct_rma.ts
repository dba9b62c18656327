// Puts, gets and atomics on a peer's `alloc_memory`, as loads and stores. Each gives null, having done
// nothing, if anything is unusual; the general path then does the post or explains what is wrong.

import { native } from "../../../ffi/base.ts";
import { Result } from "../base/abi.ts";
import { view_of } from "../base/buffers.ts";
import { Answer, Status } from "../base/status.ts";
import { exact_tag, high_half, low_half } from "../base/tags.ts";
import { Kind, Word } from "../base/wire.ts";
import { address_of, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { NONE, Peer, PeerState } from "../heap/layout.ts";
import { here } from "../heap/thread.ts";
import type { Rmr } from "../resources/rmr.ts";
import { try_lock_port, unlock_after_post } from "../send/device_lock.ts";
import { mapped_address } from "../send/rma_origin.ts";
import { old_value } from "../state/op_status.ts";
import { lent } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import { set_body, set_header, transmit } from "../transport/transmit.ts";
import { atomic_code, write_operands } from "./atomic_args.ts";
import { fast_port, size_in } from "./fast_path.ts";
import { is_in_pieces } from "./pieces.ts";
import type { PostArgs } from "./submit.ts";

/** Null also if the options ask for another answer than done, or for an error. */
function direct_port({ device, runtime, comp, allow_done, signal, rank }: PostArgs): Port | null {
  const is_usual =
    allow_done && signal === undefined && runtime === undefined && rank >>> 0 < here.rank_n;
  return is_usual && (comp === null || !comp._freed) ? fast_port(device) : null;
}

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
  const { rank, tag, buffer = null, user_context } = args;
  const thread = (args.rmr as Rmr)._incarnation & 0xffff;
  return new Status(Answer.done, rank, thread, exact_tag(tag), size, buffer, user_context);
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

function copy_direct(args: PostArgs, writes: boolean): Status | null {
  const port = direct_port(args);
  const { offset, remote_comp } = args;
  const rmr = args.rmr as Rmr;
  if (
    port === null ||
    rmr._arena < 0 ||
    args.protocol !== "auto" ||
    args.remote_strided !== undefined ||
    is_in_pieces(args) ||
    args.mr !== undefined ||
    args.packet_pool !== undefined ||
    lent.size > 0
  )
    return null;
  const view = view_of(writes ? "post_put" : "post_get", args.buffer);
  const size = size_in(view, offset, args.size);
  if (size < 0 || !try_lock_port(port)) return null;
  const peer = direct_peer(args, port, size);
  const may_go = peer !== 0 && (remote_comp === undefined || can_signal(args, peer));
  const base = may_go ? mapped_address(peer, rmr._region, rmr._arena, rmr.size) : 0;
  if (base !== 0 && writes) native.copy_out(base + args.remote_disp, view, offset, size);
  else if (base !== 0) native.copy_in(view, offset, base + args.remote_disp, size);
  const is_done = base !== 0 && (remote_comp === undefined || signal(args, port, peer, size));
  if (port.shared) unlock_after_post(port);
  return is_done ? done_directly(args, port, size) : null;
}

export const put_direct = (args: PostArgs) => copy_direct(args, true);

export const get_direct = (args: PostArgs) => copy_direct(args, false);

export const atomic_direct = (args: PostArgs): Status | null => {
  const port = direct_port(args);
  const rmr = args.rmr as Rmr;
  const size = args.width >> 3;
  if (port === null || rmr._arena < 0) return null;
  const code = atomic_code(args);
  write_operands(args, port.operands);
  if (!try_lock_port(port)) return null;
  const peer = direct_peer(args, port, size);
  const base = peer === 0 ? 0 : mapped_address(peer, rmr._region, rmr._arena, rmr.size);
  if (base !== 0) native.atomic(base + args.remote_disp, code, address_of(port.operands));
  const value = base === 0 ? undefined : old_value(port.operands, size, args.signed, args.float);
  if (port.shared) unlock_after_post(port);
  if (value === undefined) return null;
  const status = done_directly(args, port, size);
  status._detail = value;
  return status;
};
