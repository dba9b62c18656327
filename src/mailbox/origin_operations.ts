// The sender's operations.

import * as lci from "../index.ts";
import { buffer_check, bytes_of } from "../layer/bytes.ts";
import { COMPLETION_PARAMS } from "../layer/params.ts";
import { cancelled, type Limits, Waiter } from "../layer/waiting.ts";
import { signal_later } from "./mailbox.ts";
import type { Access } from "./origin.ts";
import { address_check, exact, type LayerState, layer_state } from "./state.ts";
import { FIELD_LIMIT, Flag, header, Kind, NO_ID } from "./wire.ts";

const { builder_of, check, define_operation, invalid, LIMIT_PARAMS, make_status, param } =
  lci.idiom;

const NO_LIMITS: Limits = { timeout: undefined, signal: undefined };
const NOTHING = new Uint8Array(0);

const OF_PEER = {
  /** The rank that has the mailbox. */
  rank: param.required<[rank: number]>(check.integer(0, 2 ** 31 - 1)),
  /** The thread that has the mailbox, if not the one of this thread's index. */
  remote_thread: param.optional<[remote_thread?: number]>(check.integer(0, 65535)),
  ...COMPLETION_PARAMS,
  ...LIMIT_PARAMS,
};
const ACCESS = {
  ...OF_PEER,
  /** The mailbox's 64-bit address. */
  address: param.required<[address: lci.Tag]>(address_check),
  /** The local bytes. Leave them alone until the operation ends. */
  buffer: param.required<[buffer: lci.LciBuffer]>(buffer_check),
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

function prepare(operation: string, kind: number, state: LayerState, args: AnyArgs): Access {
  const { link, origin } = state;
  const { rank, buffer, epoch } = args;
  state.check_rank(operation, rank);
  const bytes = buffer ? bytes_of(operation, buffer, args.offset, args.size) : NOTHING;
  const peer = link.peer(rank, args.remote_thread ?? link.thread);
  const flags = args.if_no_buffer === "wait" ? Flag.may_wait | Flag.confirm : Flag.confirm;
  // No buffer is as large as the limit, so the target refuses what had to be cut down to it.
  const offset = Math.min(args.remote_disp ?? 0, FIELD_LIMIT);
  const head = header(kind, flags, NO_ID, offset, bytes.length, epoch);
  if (epoch !== undefined) head.kind = Kind.get_past;
  else if (kind === Kind.put && !args.signal?.aborted) {
    if (!origin.takes_eagerly(peer, bytes.length)) head.kind = Kind.put_rendezvous;
    else if (!args.confirm) head.flags &= ~Flag.confirm;
  }
  const address = exact(args.address ?? 0);
  const error = undefined;
  return { operation, peer, address, head, bytes, on_end: null, left: 0, error, disarm: undefined };
}

function status_of(
  { peer, address, head }: Access,
  answer: "done" | "posted",
  buffer: lci.LciBuffer | undefined,
  user_context: unknown,
  error?: lci.LciError,
): lci.Status {
  const { rank, thread } = peer;
  const { size } = head;
  return make_status({ answer, rank, thread, tag: address, size, buffer, user_context, error });
}

function launch(
  { link, origin }: LayerState,
  access: Access,
  args: AnyArgs,
  on_end: (status: lci.Status) => void,
): void {
  const { buffer, user_context } = args;
  access.on_end = (error) => on_end(status_of(access, "done", buffer, user_context, error));
  if (args.signal?.aborted) access.on_end(cancelled(access.operation));
  else origin.start(access, args);
  link.settle();
}

function waiter_for(state: LayerState, access: Access, args: AnyArgs): Waiter<lci.Status> {
  const waiter = new Waiter<lci.Status>(access.operation);
  waiter.on_give_up = () => {
    state.origin.give_up(access, cancelled(access.operation));
    state.link.settle();
  };
  launch(state, access, args, (status) =>
    status.is_error() ? waiter.reject(status.error) : waiter.resolve(status),
  );
  return waiter;
}

function post_to(comp: lci.Comp, state: LayerState, access: Access, args: AnyArgs): lci.Status {
  const { allow_done, buffer, user_context } = args;
  let may_answer = allow_done;
  let answer: lci.Status | undefined;
  state.link.handlers.on_post(comp);
  launch(state, access, args, (status) => {
    state.link.handlers.on_end(comp);
    if (may_answer && !status.is_error()) answer = status;
    else signal_later(state.link, comp, status);
  });
  may_answer = false;
  return answer ?? status_of(access, "posted", buffer, user_context);
}

function running(operation: string, kind: number) {
  return {
    run(args: AnyArgs): lci.Status {
      const state = layer_state();
      if (args.comp === null && !args.allow_done)
        throw invalid(operation, "a blocking call answers done, so allow_done(false) needs a comp");
      const access = prepare(operation, kind, state, args);
      if (args.comp !== null) return post_to(args.comp, state, access, args);
      return waiter_for(state, access, args).block(NO_LIMITS);
    },
    start(args: AnyArgs): Promise<lci.Status> {
      const state = layer_state();
      return waiter_for(state, prepare(operation, kind, state, args), args).promise(NO_LIMITS);
    },
  };
}

/** Writes the buffer into a mailbox. It ends once the data is placed, or has been refused. */
export const put = define_operation("put", {
  params: PUT,
  positional: ["rank", "address", "buffer", "remote_disp", "comp"],
  ...running("put", Kind.put),
});
/** The builder of {@link put}. */
export const put_x = builder_of(put);

/** Reads a mailbox's active buffer. It is placed, and counts towards the threshold, like a put. */
export const get = define_operation("get", {
  params: GET,
  positional: ["rank", "address", "buffer", "remote_disp", "comp"],
  ...running("get", Kind.get),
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
  ...running("flush", Kind.flush),
});
/** The builder of {@link flush}. */
export const flush_x = builder_of(flush);
