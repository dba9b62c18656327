// The posting operations. Each has a `run` of its own, so that the JIT can specialise it.

import { builder_of, define_shaped } from "../base/operation.ts";
import { invalid, param, pick, unacceptable } from "../base/param.ts";
import type { Status } from "../base/status.ts";
import { atomic_direct, get_direct, put_direct } from "../post/direct_rma.ts";
import { am_fast, FAST_AM_ARGS, FAST_ARGS, receive_fast, send_fast } from "../post/fast_path.ts";
import { receive, send, send_active } from "../post/messages.ts";
import { PARAMS, RECEIVE_PARAMS, rcomp_check, rmr_check } from "../post/params.ts";
import { atomic, get, put } from "../post/rma.ts";
import { call_post, type Post, type PostArgs, promise_post } from "../post/submit.ts";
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
const OF_DATA = pick(PARAMS, "offset", "size", "mr");
const OF_SENDING = pick(PARAMS, "remote_device", "packet_pool", "protocol", "comp_semantic");
const EVERY_POST = { ...pick(PARAMS, "rank", "tag"), ...ANY_POST };
const WITH_DATA = { ...EVERY_POST, ...pick(PARAMS, "buffer"), ...OF_DATA };
const OUTGOING = { ...WITH_DATA, ...OF_SENDING };
const MATCHED = pick(PARAMS, "matching_engine", "matching_policy");
const REMOTE = {
  /** The remote region. */
  rmr: param.required<[rmr: Rmr]>(rmr_check),
  ...pick(PARAMS, "remote_disp", "remote_device"),
};

function promising(name: string, post: Post) {
  return (args: PostArgs) => promise_post(name, post, args);
}

function communicate(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  const { direction, rmr, remote_comp } = args;
  if (direction === "in" && rmr === undefined) {
    if (remote_comp !== undefined)
      throw invalid("post_comm", '"in" with a remote_comp needs an rmr');
    return receive(args, sink);
  }
  for (const name of ["rank", "buffer", "tag"] as const) {
    if (!PARAMS[name].check.accepts(args[name]))
      throw unacceptable("post_comm", name, args[name], PARAMS[name].check);
  }
  if (rmr !== undefined) return (direction === "out" ? put : get)(args, sink, may_retry);
  return (remote_comp === undefined ? send : send_active)(args, sink, may_retry);
}

/** Sends a message to a matching receive. The buffer is the library's until the send ends. */
export const post_send = define_shaped("post_send", PARAMS, {
  params: { ...OUTGOING, ...MATCHED, ...pick(PARAMS, "synchronous") },
  positional: ["rank", "buffer", "tag", "comp"],
  fast: { takes: FAST_ARGS, run: send_fast },
  run: (args) => call_post("post_send", send, args),
  start: promising("post_send", send),
});
/** The builder of {@link post_send}. */
export const post_send_x = builder_of(post_send);

/** Receives a matching message. The buffer is the library's until the receive ends. */
export const post_recv = define_shaped("post_recv", PARAMS, {
  params: { ...RECEIVE_PARAMS, ...ANY_POST, ...OF_DATA, ...MATCHED },
  positional: ["rank", "buffer", "tag", "comp"],
  fast: { takes: FAST_ARGS, run: receive_fast },
  run: (args) => call_post("post_recv", receive, args),
  start: promising("post_recv", receive),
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
  fast: { takes: FAST_AM_ARGS, run: am_fast },
  run: (args) => call_post("post_am", send_active, args),
  start: promising("post_am", send_active),
});
/** The builder of {@link post_am}. */
export const post_am_x = builder_of(post_am);

/** Writes the buffer into a remote region. With `remote_comp`, the target is signalled afterwards. */
export const post_put = define_shaped("post_put", PARAMS, {
  params: { ...OUTGOING, ...REMOTE, ...pick(PARAMS, "remote_comp") },
  positional: ["rank", "buffer", "rmr", "remote_disp", "comp"],
  run: (args) => put_direct(args) ?? call_post("post_put", put, args),
  start: promising("post_put", put),
});
/** The builder of {@link post_put}. */
export const post_put_x = builder_of(post_put);

/** Reads a remote region into the buffer. With `remote_comp`, the target is signalled afterwards. */
export const post_get = define_shaped("post_get", PARAMS, {
  params: { ...WITH_DATA, ...REMOTE, ...pick(PARAMS, "remote_comp") },
  positional: ["rank", "buffer", "rmr", "remote_disp", "comp"],
  run: (args) => get_direct(args) ?? call_post("post_get", get, args),
  start: promising("post_get", get),
});
/** The builder of {@link post_get}. */
export const post_get_x = builder_of(post_get);

/** Changes an aligned integer in a remote region atomically. `status.value` is the old value. */
export const post_atomic = define_shaped("post_atomic", PARAMS, {
  params: {
    ...EVERY_POST,
    ...REMOTE,
    ...pick(PARAMS, "op", "operand", "compare", "width", "signed"),
  },
  positional: ["rank", "op", "operand", "rmr", "remote_disp", "comp"],
  run: (args) => atomic_direct(args) ?? call_post("post_atomic", atomic, args),
  start: promising("post_atomic", atomic),
});
/** The builder of {@link post_atomic}. */
export const post_atomic_x = builder_of(post_atomic);

/** The general post: a send, receive, active message, put or get, by its `rmr` and `remote_comp`. */
export const post_comm = define_shaped("post_comm", PARAMS, {
  params: {
    ...RECEIVE_PARAMS,
    ...ANY_POST,
    ...OF_DATA,
    ...OF_SENDING,
    ...MATCHED,
    ...pick(PARAMS, "direction", "synchronous", "rmr", "remote_disp", "remote_comp"),
  },
  positional: ["direction", "rank", "buffer"],
  run: (args) => call_post("post_comm", communicate, args),
  start: promising("post_comm", communicate),
});
/** The builder of {@link post_comm}. */
export const post_comm_x = builder_of(post_comm);
