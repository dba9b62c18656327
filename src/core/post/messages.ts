// Posting sends, active messages and receives.

import { LciError } from "../../../ffi/errors.ts";
import { part_size, type View, view_of } from "../base/buffers.ts";
import { has_limits } from "../base/deadlines.ts";
import { Failure } from "../base/failure.ts";
import { invalid } from "../base/param.ts";
import { Answer, Status } from "../base/status.ts";
import { ANY_SOURCE, exact_tag } from "../base/tags.ts";
import { Kind, MAX_MESSAGE, Word } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Flag, Op, Task } from "../heap/layout.ts";
import { mark } from "../heap/op.ts";
import { has_no_sender_left, UNNAMED } from "../membership/peer_failure.ts";
import { deliver_matched, sender_waits, take_unexpected } from "../receive/tag_match.ts";
import { fail_receive } from "../send/cancel.ts";
import { compares_rank, mask_tag, policy_number } from "../state/match_keys.ts";
import { lacks_key_fn } from "../state/matcher.ts";
import { lent, lent_packet } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import {
  open_to_others,
  prepare_result,
  Request,
  release_request,
  use_region,
} from "../state/request.ts";
import type { Sink } from "../state/sink.ts";
import { inject_message, try_receive } from "./fast_path.ts";
import { check_rank, matcher_for, port_for } from "./params.ts";
import {
  answer_of,
  attach_data,
  check_region,
  ends_when_sent,
  open_request,
  type PostArgs,
  posted_receive,
  posted_status,
  receiving_request,
  submit,
} from "./submit.ts";

export function message_size(
  name: string,
  view: View,
  offset: number,
  wanted: number | undefined,
): number {
  const size = part_size(name, view, offset, wanted);
  if (size <= MAX_MESSAGE) return size;
  throw too_large(name, size);
}

export function too_large(name: string, size: number): LciError {
  return new LciError(
    "LCI_LIMIT",
    `${name}: one operation moves at most 4 GiB, not ${size} bytes; send it in parts`,
  );
}

/** Whether a message goes by rendezvous. Refuses a protocol that cannot carry it. */
export function is_rendezvous(name: string, port: Port, args: PostArgs, size: number): boolean {
  const { protocol } = args;
  const eager_limit = args.packet_pool?._attributes.packet_size ?? port.eager_limit;
  if (protocol === "auto") return size > eager_limit;
  const [limit, attribute] =
    protocol === "inject" ? [port.inject_limit, "max_inject_size"] : [eager_limit, "packet_size"];
  if (protocol !== "rendezvous" && size > limit) {
    throw invalid(
      name,
      `the protocol "${protocol}" carries ${limit} bytes, not ${size}; raise ${attribute} or use "auto"`,
    );
  }
  return protocol === "rendezvous";
}

/** A packet that the user filled passes to the library with the post. */
export function adopt_packet(request: Request, args: PostArgs, view: View): void {
  const packet = lent_packet(view);
  if (packet !== undefined) {
    request.packet = packet;
    request.pool = lent.get(packet) ?? null;
  }
  if (args.protocol === "eager" || (packet !== undefined && args.protocol === "auto"))
    mark(request.op, Flag.by_packet);
}

function send_message(
  name: string,
  port: Port,
  args: PostArgs,
  sink: Sink,
  may_retry: boolean,
  base: number,
  target: number,
): Status {
  check_rank(name, args.rank);
  const view = view_of(name, args.buffer);
  const size = message_size(name, view, args.offset, args.size);
  const is_large = is_rendezvous(name, port, args, size);
  if (args.mr !== undefined) check_region(name, args.mr, view, args.offset, size);
  let word = base;
  if (is_large) word |= Word.rendezvous | Word.long_body;
  else if (args.synchronous) word |= Word.fin_on_match | Word.short_body;
  else if (args.comp_semantic === "network") word |= Word.fin_on_arrival | Word.short_body;
  if ((word & Word.kind) === Kind.send && (is_large || args.synchronous) && has_limits(args))
    word |= Word.cancellable;
  const thread = args.remote_thread ?? port.thread;
  const uid = args.remote_device ?? port.uid;
  const { rank, tag, buffer, offset, user_context } = args;
  const may_inject =
    word === base && args.protocol === "auto" && args.packet_pool === undefined && lent.size === 0;
  if (
    may_inject &&
    inject_message(
      port,
      rank,
      thread,
      uid,
      word,
      target,
      tag,
      view,
      offset,
      size,
      ends_when_sent(args, sink),
    )
  )
    return new Status(Answer.done, rank, thread, exact_tag(tag), size, buffer, user_context);
  const request = open_request(name, port, args, sink, thread, uid);
  attach_data(request, args, view, size, is_large && has_limits(args));
  adopt_packet(request, args, view);
  words[request.op + Op.task] = Task.message;
  words[request.op + Op.word] = word;
  words[request.op + Op.target] = target;
  return submit(request, port, args, size, may_retry);
}

export function send(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  const port = port_for("post_send", args.device, args.runtime);
  const matcher = matcher_for("post_send", args.matching_engine, port);
  if (args.matching_policy === "custom" && matcher.key_fn === undefined) throw lacks_key_fn();
  const word =
    Kind.send |
    (policy_number(args.matching_policy) << Word.policy_shift) |
    (matcher.system ? Word.system : 0);
  // Through another thread's device, an engine of this thread's own talks to its twin.
  const is_guest = !port.owned && !matcher.shared && args.remote_thread === undefined;
  const engine = is_guest ? matcher.full_id : matcher.id;
  return send_message("post_send", port, args, sink, may_retry, word, engine);
}

export function send_active(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  const port = port_for("post_am", args.device, args.runtime);
  if (args.synchronous)
    throw invalid("post_am", "an active message is never matched, so it cannot be synchronous");
  return send_message("post_am", port, args, sink, may_retry, Kind.am, (args.remote_comp ?? 0) | 0);
}

function take_waiting(request: Request, args: PostArgs, message: OpRef, capacity: number): Status {
  request.posting = request.has_extras = true;
  const thread = words[message + Op.thread];
  if (sender_waits(message)) prepare_result(request);
  deliver_matched(request.op, message, false);
  return answer_of(request, args, thread, capacity);
}

function fail_in_post(request: Request, args: PostArgs, failure: number, size: number): Status {
  request.posting = request.has_extras = true;
  fail_receive(request, failure);
  return answer_of(request, args, request.thread, size);
}

export function receive(args: PostArgs, sink: Sink): Status {
  const { rank, buffer, tag, user_context, device, remote_thread, offset, size, matching_engine } =
    args;
  const may_be_fast =
    args.matching_policy === "rank_tag" &&
    args.mr === undefined &&
    args.runtime === undefined &&
    args.tag_mask === undefined;
  const begun = may_be_fast
    ? try_receive(
        sink,
        rank,
        buffer,
        tag,
        user_context,
        device,
        remote_thread,
        offset,
        size,
        matching_engine,
      )
    : null;
  return begun instanceof Request ? posted_receive(begun) : (begun ?? receive_general(args, sink));
}

function receive_general(args: PostArgs, sink: Sink): Status {
  const { rank, tag, buffer, offset, mr } = args;
  const port = port_for("post_recv", args.device, args.runtime);
  const matcher = matcher_for("post_recv", args.matching_engine, port);
  check_rank("post_recv", rank);
  const view = buffer === null ? null : view_of("post_recv", buffer);
  const capacity = view === null ? -1 : part_size("post_recv", view, offset, args.size);
  if (mr !== undefined && view !== null) check_region("post_recv", mr, view, offset, capacity);
  const policy = policy_number(args.matching_policy);
  const source = compares_rank(policy) ? rank : ANY_SOURCE;
  const request = receiving_request(
    port,
    matcher,
    sink,
    source,
    args.remote_thread ?? UNNAMED,
    tag,
    buffer,
    view,
    offset,
    capacity,
    args.user_context,
  );
  const { op } = request;
  try {
    matcher.set_key(op, policy, rank, tag);
    if (args.tag_mask !== undefined) mask_tag(op, args.tag_mask);
  } catch (error) {
    release_request(request);
    throw error;
  }
  if (mr !== undefined && view !== null) {
    request.has_extras = true;
    use_region(op, mr._record);
  }
  const { size } = request;
  if (!matcher.lock()) return fail_in_post(request, args, Failure.thread_died, size);
  const message = matcher.has_unexpected() ? take_unexpected(matcher, op) : 0;
  const waits = message === 0 && !has_no_sender_left(request.rank, request.thread);
  if (waits && matcher.shared) open_to_others(request);
  if (waits) matcher.add_receive(op);
  matcher.unlock();
  if (waits) return posted_status(request, rank, request.thread, tag, size);
  if (message === 0) return fail_in_post(request, args, Failure.peer_failed, size);
  return take_waiting(request, args, message, size);
}
