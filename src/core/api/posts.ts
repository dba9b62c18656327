// The posting operations. Each has a `run` of its own, so that the JIT can specialise it.

import { buffer_check } from "../base/buffers.ts";
import { builder_of, define_shaped } from "../base/operation.ts";
import { check, invalid, param, pick, unacceptable } from "../base/param.ts";
import type { Status } from "../base/status.ts";
import { atomic_direct, get_direct, put_direct } from "../post/direct_rma.ts";
import { am_fast, FAST_AM_ARGS, FAST_ARGS, receive_fast, send_fast } from "../post/fast_path.ts";
import { start_am_fast, start_receive_fast, start_send_fast } from "../post/fast_promises.ts";
import { receive, send, send_active } from "../post/messages.ts";
import { post_or_retry } from "../post/null_retry.ts";
import type { AtomicOp } from "../post/params.ts";
import {
  ATOMIC_OPS,
  DATA_PARAMS,
  PARAMS,
  RECEIVE_PARAMS,
  rcomp_check,
  rmr_check,
} from "../post/params.ts";
import { accumulate, remotely_strided } from "../post/parts.ts";
import { in_pieces } from "../post/pieces.ts";
import { atomic, get, put } from "../post/rma.ts";
import { call_post, type Post, type PostArgs, promise_post } from "../post/submit.ts";
import { COMP_NULL_RETRY } from "../resources/comp.ts";
import type { Rmr } from "../resources/rmr.ts";
import type { Sink } from "../state/sink.ts";

const ANY_POST = pick(
  PARAMS,
  "comp",
  "runtime",
  "device",
  "user_context",
  "remote_thread",
  "allow_done",
  "allow_posted",
  "allow_retry",
  "timeout",
  "signal",
);
const OF_DATA = pick(PARAMS, "offset", "size", "strided", "mr");
const OF_SENDING = pick(PARAMS, "remote_device", "packet_pool", "protocol", "comp_semantic");
const EVERY_POST = { ...pick(PARAMS, "rank", "tag"), ...ANY_POST };
const WITH_DATA = { ...EVERY_POST, ...DATA_PARAMS, ...OF_DATA };
const OUTGOING = { ...WITH_DATA, ...OF_SENDING };
const MATCHED = pick(PARAMS, "matching_engine", "matching_policy");
const REMOTE = {
  /** The remote region. */
  rmr: param.required<[rmr: Rmr]>(rmr_check),
  ...pick(PARAMS, "remote_disp", "remote_device"),
};

const sending = in_pieces("post_send", send, false);
const receiving = in_pieces("post_recv", receive, true);
const signalling = in_pieces("post_am", send_active, false);
const putting = in_pieces("post_put", remotely_strided("post_put", put), false);
const getting = in_pieces("post_get", remotely_strided("post_get", get), true);

const call = (name: string, post: Post, args: PostArgs): Status =>
  args.comp === COMP_NULL_RETRY ? post_or_retry(name, post, args) : call_post(name, post, args);

function promising(name: string, post: Post) {
  return (args: PostArgs) => promise_post(name, post, args);
}

function communicate(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  const { direction, rmr, remote_comp } = args;
  if (direction === "in" && rmr === undefined) {
    if (remote_comp !== undefined)
      throw invalid("post_comm", '"in" with a remote_comp needs an rmr');
    return receiving(args, sink, may_retry);
  }
  for (const name of ["rank", "buffer", "tag"] as const) {
    const rule = WITH_DATA[name].check;
    if (!rule.accepts(args[name])) throw unacceptable("post_comm", name, args[name], rule);
  }
  if (rmr !== undefined) return (direction === "out" ? putting : getting)(args, sink, may_retry);
  return (remote_comp === undefined ? sending : signalling)(args, sink, may_retry);
}

/** Sends a message to a matching receive. The buffer is the library's until the send ends. */
export const post_send = define_shaped("post_send", PARAMS, {
  params: { ...OUTGOING, ...MATCHED, ...pick(PARAMS, "synchronous") },
  positional: ["rank", "buffer", "tag", "comp"],
  fast: { takes: FAST_ARGS, run: send_fast, start: start_send_fast },
  run: (args) => call("post_send", sending, args),
  start: promising("post_send", sending),
});
/** The builder of {@link post_send}. */
export const post_send_x = builder_of(post_send);

/** Receives a matching message. The buffer is the library's until the receive ends. */
export const post_recv = define_shaped("post_recv", PARAMS, {
  params: { ...RECEIVE_PARAMS, ...ANY_POST, ...OF_DATA, ...MATCHED, ...pick(PARAMS, "tag_mask") },
  positional: ["rank", "buffer", "tag", "comp"],
  fast: { takes: FAST_ARGS, run: receive_fast, start: start_receive_fast },
  run: (args) => call("post_recv", receiving, args),
  start: promising("post_recv", receiving),
});
/** The builder of {@link post_recv}. */
export const post_recv_x = builder_of(post_recv);

/** Sends a message to a completion object at the target, which needs no receive. */
export const post_am = define_shaped("post_am", PARAMS, {
  params: {
    ...OUTGOING,
    /** The id of the completion object to signal at the target. */
    remote_comp: param.required<[remote_comp: number]>(rcomp_check),
  },
  positional: ["rank", "buffer", "remote_comp", "comp"],
  fast: { takes: FAST_AM_ARGS, run: am_fast, start: start_am_fast },
  run: (args) => call("post_am", signalling, args),
  start: promising("post_am", signalling),
});
/** The builder of {@link post_am}. */
export const post_am_x = builder_of(post_am);

/** Writes the buffer into a remote region. With `remote_comp`, the target is signalled afterwards. */
export const post_put = define_shaped("post_put", PARAMS, {
  params: { ...OUTGOING, ...REMOTE, ...pick(PARAMS, "remote_comp", "remote_strided") },
  positional: ["rank", "buffer", "rmr", "remote_disp", "comp"],
  run: (args) => put_direct(args) ?? call("post_put", putting, args),
  start: promising("post_put", putting),
});
/** The builder of {@link post_put}. */
export const post_put_x = builder_of(post_put);

/** Reads a remote region into the buffer. With `remote_comp`, the target is signalled afterwards. */
export const post_get = define_shaped("post_get", PARAMS, {
  params: { ...WITH_DATA, ...REMOTE, ...pick(PARAMS, "remote_comp", "remote_strided") },
  positional: ["rank", "buffer", "rmr", "remote_disp", "comp"],
  run: (args) => get_direct(args) ?? call("post_get", getting, args),
  start: promising("post_get", getting),
});
/** The builder of {@link post_get}. */
export const post_get_x = builder_of(post_get);

/** Changes an aligned number in a remote region atomically. `status.value` is the old value. */
export const post_atomic = define_shaped("post_atomic", PARAMS, {
  params: {
    ...EVERY_POST,
    ...REMOTE,
    ...pick(PARAMS, "op", "operand", "compare", "width", "signed", "float"),
  },
  positional: ["rank", "op", "operand", "rmr", "remote_disp", "comp"],
  run: (args) => atomic_direct(args) ?? call("post_atomic", atomic, args),
  start: promising("post_atomic", atomic),
});
/** The builder of {@link post_atomic}. */
export const post_atomic_x = builder_of(post_atomic);

/** Combines each element of the buffer with its like in a remote region, each atomically. It ends as a put does. */
export const post_accumulate = define_shaped("post_accumulate", PARAMS, {
  params: {
    ...EVERY_POST,
    /** The operands: an array of 32-bit or 64-bit numbers. The remote values have its type. */
    buffer:
      param.required<
        [
          buffer:
            | Int32Array
            | Uint32Array
            | Float32Array
            | BigInt64Array
            | BigUint64Array
            | Float64Array,
        ]
      >(buffer_check),
    /** What to do to each remote value. */
    op: param.required<[op: Exclude<AtomicOp, "cswap">]>(
      check.one_of(...ATOMIC_OPS.filter((op) => op !== "cswap")),
    ),
    ...REMOTE,
    ...pick(PARAMS, "offset", "size", "comp_semantic"),
  },
  positional: ["rank", "op", "buffer", "rmr", "remote_disp", "comp"],
  run: (args) => call("post_accumulate", accumulate, args),
  start: promising("post_accumulate", accumulate),
});
/** The builder of {@link post_accumulate}. */
export const post_accumulate_x = builder_of(post_accumulate);

/** The general post: a send, receive, active message, put or get, by its `rmr` and `remote_comp`. */
export const post_comm = define_shaped("post_comm", PARAMS, {
  params: {
    /** The peer's rank. A receive may give `ANY_SOURCE`. */
    rank: RECEIVE_PARAMS.rank,
    /** The local bytes. A receive may give `null`. */
    buffer: RECEIVE_PARAMS.buffer,
    /** 64 bits that travel with the message. A receive may give `ANY_TAG`. */
    tag: RECEIVE_PARAMS.tag,
    ...ANY_POST,
    ...OF_DATA,
    ...OF_SENDING,
    ...MATCHED,
    ...pick(
      PARAMS,
      "direction",
      "synchronous",
      "rmr",
      "remote_disp",
      "remote_comp",
      "remote_strided",
      "tag_mask",
    ),
  },
  positional: ["direction", "rank", "buffer"],
  run: (args) => call("post_comm", communicate, args),
  start: promising("post_comm", communicate),
});
/** The builder of {@link post_comm}. */
export const post_comm_x = builder_of(post_comm);
