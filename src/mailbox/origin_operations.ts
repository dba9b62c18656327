// The sender's operations.

import * as lci from "../index.ts";
import { throwing_later } from "../layer/completions.ts";
import { check_rank } from "../layer/errors.ts";
import { COMPLETION_PARAMS, define_operation, waiting } from "../layer/operation.ts";
import { has_limits, type Waiter } from "../layer/waiter.ts";

import { address_check, exact, layer_state } from "./state.ts";
import { FIELD_LIMIT, Flag, header, Kind, NO_ID } from "./wire.ts";

const { builder_of, check, make_status, param } = lci.idiom;

const NOTHING = new Uint8Array(0);

const OF_PEER = {
  /** The rank that has the mailbox. */
  rank: param.required<[rank: number]>(check.integer(0, 2 ** 31 - 1)),
  /** The thread that has the mailbox, if not the one of this thread's index. */
  remote_thread: param.optional<[remote_thread?: number]>(check.integer(0, 65535)),
  ...COMPLETION_PARAMS,
};
const ACCESS = {
  ...OF_PEER,
  /** The mailbox's 64-bit address. */
  address: param.required<[address: lci.Tag]>(address_check),
  /** The local bytes. Leave them alone until the operation ends. */
  buffer: param.required<[buffer: lci.LciBuffer]>(lci.idiom.buffer_check),
  /** Where in the mailbox's buffer to start, in bytes. An appending window ignores it. */
  remote_disp: param.defaulted<[remote_disp?: number]>(check.integer(0), 0),
  /** Where in the local buffer to start, in bytes. */
  offset: param.defaulted<[offset?: number]>(check.integer(0), 0),
  /** How many bytes, if not the rest of the local buffer. */
  size: param.optional<[size?: number]>(check.integer(0)),
  /** Whether to wait until the mailbox has a buffer, or to be refused with `LCI_LIMIT`. */
  if_no_buffer: param.defaulted<[if_no_buffer?: "wait" | "refuse"]>(
    check.one_of("wait", "refuse"),
    "wait",
  ),
};
const PUT = {
  ...ACCESS,
  /** With `false`, a short put ends once it has left, and `flush` reports a refusal. */
  confirm: param.defaulted<[confirm?: boolean]>(check.boolean, true),
};
const GET = {
  ...ACCESS,
  /** Reads the completed buffer of this epoch, not the active one, and counts for nothing. */
  epoch: param.optional<[epoch?: number]>(check.integer(0, FIELD_LIMIT)),
};

type PeerArgs = lci.idiom.Args<typeof OF_PEER>;
type AnyArgs = PeerArgs & Partial<lci.idiom.Args<typeof PUT> & lci.idiom.Args<typeof GET>>;

function bytes_in(operation: string, { buffer, offset, size }: AnyArgs): Uint8Array {
  return buffer ? lci.idiom.bytes_of(operation, buffer, offset, size) : NOTHING;
}

function fields_of(args: AnyArgs, size: number): lci.idiom.StatusFields {
  const { rank, buffer, user_context, remote_thread: thread = layer_state().link.thread } = args;
  return { rank, thread, tag: exact(args.address ?? 0), size, buffer, user_context };
}

function begin(kind: number, args: AnyArgs, waiter: Waiter<lci.Status>): void {
  const { link, origin } = layer_state();
  const { rank, epoch } = args;
  check_rank(waiter.operation, rank, link.rank_n);
  const bytes = bytes_in(waiter.operation, args);
  const peer = link.peer(rank, args.remote_thread ?? link.thread);
  const flags = args.if_no_buffer === "wait" ? Flag.may_wait | Flag.confirm : Flag.confirm;
  // No buffer is as large as the limit, so the target refuses what had to be cut down to it.
  const offset = Math.min(args.remote_disp ?? 0, FIELD_LIMIT);
  const head = header(kind, flags, NO_ID, offset, bytes.length, epoch);
  if (kind !== Kind.flush && has_limits(args)) head.flags |= Flag.cancellable;
  if (epoch !== undefined) head.kind = Kind.get_past;
  else if (kind === Kind.put) {
    if (!origin.takes_eagerly(peer, bytes.length)) head.kind = Kind.put_rendezvous;
    else if (!args.confirm) head.flags &= ~Flag.confirm;
  }
  const result = make_status(fields_of(args, bytes.length));
  waiter.rank = rank;
  origin.start({
    waiter,
    result,
    peer,
    address: result.tag,
    head,
    bytes,
    left: 0,
    error: undefined,
  });
  throwing_later(() => link.settle());
}

function running<P extends typeof OF_PEER>(operation: string, kind: number) {
  return waiting<P, lci.Status>(operation, (args, waiter) => begin(kind, args as AnyArgs, waiter), {
    posts: (args) => [
      layer_state().link,
      fields_of(args as AnyArgs, bytes_in(operation, args as AnyArgs).length),
    ],
  });
}

/** Writes the buffer into a mailbox. It ends once the data is placed, or has been refused. */
export const put = define_operation("put", {
  params: PUT,
  positional: ["rank", "address", "buffer", "remote_disp", "comp"],
  ...running<typeof PUT>("put", Kind.put),
});
/** The builder of {@link put}. */
export const put_x = builder_of(put);

/** Reads a mailbox's active buffer. It is placed, and counts towards the threshold, like a put. */
export const get = define_operation("get", {
  params: GET,
  positional: ["rank", "address", "buffer", "remote_disp", "comp"],
  ...running<typeof GET>("get", Kind.get),
});
/** The builder of {@link get}. */
export const get_x = builder_of(get);

/**
 * Waits until the puts to a rank so far have been placed or refused. Fails with the first refusal
 * of an unconfirmed put since the last flush.
 */
export const flush = define_operation("flush", {
  params: OF_PEER,
  positional: ["rank", "comp"],
  ...running<typeof OF_PEER>("flush", Kind.flush),
});
/** The builder of {@link flush}. */
export const flush_x = builder_of(flush);
