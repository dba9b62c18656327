// The sender's operations.

import * as lci from "../index.ts";
import { check_rank } from "../layer/errors.ts";
import { COMPLETION_PARAMS, define_operation, waiting } from "../layer/operation.ts";
import { has_limits, type Waiter } from "../layer/waiter.ts";
import { NOTHING } from "./link.ts";
import { address_check, exact, layer_state } from "./state.ts";
import { FIELD_LIMIT, Flag, type Header, header, Kind, NO_ID } from "./wire.ts";

const { builder_of, check, make_status, param } = lci.idiom;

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

function fields_of(args: AnyArgs, thread: number, size: number): lci.idiom.StatusFields {
  const { rank, buffer, user_context } = args;
  const tag = exact(args.address ?? 0);
  return { answer: "done", rank, thread, tag, size, buffer, user_context, comp: undefined };
}

function header_of(kind: number, args: AnyArgs, size: number): Header {
  const flags = args.if_no_buffer === "wait" ? Flag.may_wait | Flag.confirm : Flag.confirm;
  // No buffer is as large as the limit, so the target refuses what had to be cut down to it.
  const offset = Math.min(args.remote_disp ?? 0, FIELD_LIMIT);
  const head = header(kind, flags, NO_ID, offset, size, args.epoch);
  if (kind === Kind.put && !args.confirm) head.flags &= ~Flag.confirm;
  return head;
}

function begin(wanted: number, args: AnyArgs, waiter: Waiter<lci.Status>): void {
  const { link, origin } = layer_state();
  const { rank } = args;
  check_rank(waiter.operation, rank, link.rank_n);
  const bytes = bytes_in(waiter.operation, args);
  const peer = link.peer(rank, args.remote_thread ?? link.thread);
  let kind = args.epoch === undefined ? wanted : Kind.get_past;
  if (kind === Kind.put && !origin.is_eager(peer, bytes.length)) kind = Kind.put_rendezvous;
  const head = header_of(kind, args, bytes.length);
  if (kind !== Kind.flush && has_limits(args)) head.flags |= Flag.cancellable;
  const result = make_status(fields_of(args, peer.thread, bytes.length));
  waiter.rank = rank;
  origin.start({ waiter, result, peer, head, bytes, left: 0, error: undefined });
  link.settle_post();
}

/** An eager put with a `comp` and no limit. Null, with nothing done, for any other. */
function put_fast(args: lci.idiom.Args<typeof PUT>): lci.Status | null {
  const { rank, comp } = args;
  if (comp === null || !args.allow_done || has_limits(args)) return null;
  const { link, origin } = layer_state();
  if (rank >= link.rank_n) return null;
  const bytes = bytes_in("put", args);
  const peer = link.peer(rank, args.remote_thread ?? link.thread);
  if (!origin.is_eager(peer, bytes.length)) return null;
  const fields = fields_of(args, peer.thread, bytes.length);
  const result = make_status(fields);
  const head = header_of(Kind.put, args, bytes.length);
  const is_done = origin.put_fast(peer, result, comp, head, bytes);
  link.settle_post();
  if (is_done) return result;
  fields.answer = "posted";
  fields.comp = comp;
  return make_status(fields);
}

function running<P extends typeof OF_PEER>(operation: string, kind: number) {
  return waiting<P, lci.Status>(operation, (args, waiter) => begin(kind, args as AnyArgs, waiter), {
    posts(args) {
      const { link } = layer_state();
      const size = bytes_in(operation, args as AnyArgs).length;
      return [
        link,
        fields_of(args as AnyArgs, (args as AnyArgs).remote_thread ?? link.thread, size),
      ];
    },
  });
}

const putting = running<typeof PUT>("put", Kind.put);

/** Writes the buffer into a mailbox. It ends once the data is placed, or has been refused. */
export const put = define_operation("put", {
  params: PUT,
  positional: ["rank", "address", "buffer", "remote_disp", "comp"],
  run: (args) => put_fast(args) ?? putting.run(args),
  start: putting.start,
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
