// A send and a receive that are under way together, so that ranks in a ring cannot deadlock.
import { native } from "../../../ffi/base.ts";
import type { LciBuffer, View } from "../base/buffers.ts";
import { buffer_check, bytes_of, view_of } from "../base/buffers.ts";
import { error_of, Failure } from "../base/failure.ts";
import type { Args } from "../base/operation.ts";
import { builder_of, define_operation } from "../base/operation.ts";
import { param, pick } from "../base/param.ts";
import { usable } from "../base/resource.ts";
import type { Status } from "../base/status.ts";
import { status_from } from "../base/status.ts";
import type { Tag } from "../base/tags.ts";
import { NULL_RANK } from "../base/tags.ts";
import { message_size, receive, send } from "../post/messages.ts";
import { check_rank, matcher_for, or, PARAMS, port_for, RECEIVE_PARAMS } from "../post/params.ts";
import type { PostArgs } from "../post/submit.ts";
import {
  Awaiter,
  Blocker,
  post_args,
  post_blocking,
  signal_in_post,
  start_post,
  succeeded,
} from "../post/submit.ts";
import { block_for } from "../progress/blocking.ts";
import type { Comp } from "../resources/comp.ts";
import { cancel_unstarted } from "../send/cancel.ts";
import { pending_request } from "../state/request.ts";
import { Callback, call_later, deliver, Mode } from "../state/sink.ts";

const NAME = "sendrecv";
const EXCHANGING = {
  /** The rank to send to. */
  dest: param.required<[dest: number]>(PARAMS.rank.check),
  /** What to send. It may be `recv` itself. */
  send: param.required<[send: LciBuffer]>(buffer_check),
  /** The rank to receive from, or `ANY_SOURCE`. */
  source: param.required<[source: number]>(RECEIVE_PARAMS.rank.check),
  /** Where the message goes. With `null` it comes in a new `Uint8Array`. */
  recv: param.required<[recv: LciBuffer | null]>(or(buffer_check, null, "null")),
  /** The tag of both messages. */
  tag: PARAMS.tag,
  /** The tag to receive, if not `tag`; or `ANY_TAG`. */
  recv_tag: param.optional<[recv_tag?: Tag]>(RECEIVE_PARAMS.tag.check),
  ...pick(
    PARAMS,
    "device",
    "runtime",
    "matching_engine",
    "remote_thread",
    "comp",
    "allow_done",
    "user_context",
    "timeout",
    "signal",
  ),
};

function overlaps(a: View, b: View): boolean {
  const [first, second] = [native.address_of(a), native.address_of(b)];
  return first < second + b.byteLength && second < first + a.byteLength;
}

/** The arguments of both posts. All are checked first, so that neither is made alone. */
function halves(args: Args<typeof EXCHANGING>): [outgoing: PostArgs, incoming: PostArgs] {
  const { dest, source, recv, tag, device, runtime } = args;
  const { matching_engine, remote_thread, user_context, timeout, signal } = args;
  matcher_for(NAME, matching_engine, port_for(NAME, device, runtime));
  for (const rank of [dest, source]) if (rank !== NULL_RANK) check_rank(NAME, rank);
  if (signal?.aborted) throw error_of(Failure.cancelled, NAME);
  const view = view_of(NAME, args.send);
  const size = message_size(NAME, view, 0, undefined);
  const data =
    recv !== null && overlaps(view, view_of(NAME, recv))
      ? bytes_of(view, 0, size).slice()
      : args.send;
  const common = { matching_engine, remote_thread, user_context, timeout, signal };
  return [
    Object.assign(post_args(dest, data, tag, device, runtime), common),
    Object.assign(post_args(source, recv, args.recv_tag ?? tag, device, runtime), common),
  ];
}

function exchange_blocking(args: Args<typeof EXCHANGING>): Status {
  const [outgoing, incoming] = halves(args);
  const blocker = new Blocker();
  const answer = start_post(receive, incoming, blocker, false);
  try {
    post_blocking(NAME, send, outgoing);
  } catch (error) {
    const request = pending_request(answer);
    if (request !== null && !cancel_unstarted(request, Failure.cancelled))
      block_for(() => blocker.is_over());
    throw error;
  }
  const request = pending_request(answer);
  return request === null ? succeeded(blocker.status ?? answer) : blocker.wait_for(request);
}

/** Posts both. Gives the outcome if they have ended, and otherwise null and later calls `on_end`. */
function post_both(
  args: Args<typeof EXCHANGING>,
  on_end: (outcome: Status) => void,
): Status | null {
  const [outgoing, incoming] = halves(args);
  const ended: { sent?: Status; received?: Status } = {};
  let is_posting = true;
  const outcome = ({ sent, received } = ended) =>
    (sent && received && (sent.is_error() ? sent : received)) ?? null;
  function note(half: "sent" | "received", status: Status): void {
    if (!status.is_done()) return;
    ended[half] = status;
    const request = status.is_error() && half === "sent" ? pending_request(receiving) : null;
    const result = is_posting ? null : outcome();
    if (result !== null) on_end(result);
    // The send may have ended amid a batch of events, where nothing may be cancelled.
    else if (request !== null)
      call_later(
        () => pending_request(receiving) && cancel_unstarted(request, Failure.cancelled),
        true,
      );
  }
  const sink = (half: "sent" | "received") =>
    new Callback(Mode.until_sent, (status) => note(half, status));
  const receiving = start_post(receive, incoming, sink("received"), false);
  note("received", receiving);
  note("sent", start_post(send, outgoing, sink("sent"), false));
  is_posting = false;
  return outcome();
}

function exchange_into(args: Args<typeof EXCHANGING>, comp: Comp): Status {
  usable(NAME, "completion object", comp);
  const status = post_both(args, (outcome) => deliver(comp, outcome));
  if (status === null)
    return status_from({ answer: "posted", user_context: args.user_context, comp });
  return status.is_error() || !args.allow_done ? signal_in_post(comp, status) : status;
}

function await_exchange(args: Args<typeof EXCHANGING>): Promise<Status> {
  if (args.signal?.aborted) return Promise.reject(error_of(Failure.cancelled, NAME));
  const sink = new Awaiter();
  return sink.promise(post_both(args, (outcome) => sink.signal(outcome)));
}

/** Sends and receives at once, waits for both, and gives the receive's status. A failed send cancels the receive. */
export const sendrecv = define_operation(NAME, {
  params: EXCHANGING,
  positional: ["dest", "send", "source", "recv", "tag"],
  run: (args) => (args.comp === null ? exchange_blocking(args) : exchange_into(args, args.comp)),
  start: await_exchange,
});
/** The builder of {@link sendrecv}. */
export const sendrecv_x = builder_of(sendrecv);
