// What all posts share: a request for what cannot end at once, and the three ways to wait for it.
import { pin } from "../../../ffi/base.ts";
import { bytes_of, type LciBuffer, type View, view_or_null } from "../base/buffers.ts";
import { arm, has_limits } from "../base/deadlines.ts";
import { error_of, Failure, with_callers_stack } from "../base/failure.ts";
import { type Args, record_maker } from "../base/operation.ts";
import { invalid } from "../base/param.ts";
import { usable } from "../base/resource.ts";
import { Answer, RETRY, Status, status_from } from "../base/status.ts";
import { ANY_TAG, exact_tag, high_half, low_half, NULL_RANK, type Tag } from "../base/tags.ts";
import { set_wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Flag, Op, Peer, PeerState } from "../heap/layout.ts";
import { closing_failure, is_open } from "../heap/lock.ts";
import { mark } from "../heap/op.ts";
import { current_job } from "../heap/thread.ts";
import { block, type Wait } from "../progress/blocking.ts";
import {
  ready,
  ref_event_loop,
  settle,
  unref_event_loop,
  wake_event_loop,
} from "../progress/event_loop.ts";
import { aborted_already } from "../progress/promises.ts";
import type { MemoryRegion } from "../resources/memory.ts";
import { attempt, enqueue } from "../send/backlog.ts";
import { cancel_post, cancel_unstarted, release_buffer } from "../send/cancel.ts";
import { push_to_inbox, try_lock_port, unlock_after_post } from "../send/device_lock.ts";
import type { Matcher } from "../state/matcher.ts";
import { lent, lent_packet, take_back } from "../state/packet_pool.ts";
import type { Port } from "../state/port.ts";
import {
  blank_request,
  expose,
  fail_op,
  prepare_result,
  type Request,
  release_request,
  take_request,
  use_region,
} from "../state/request.ts";
import { Callback, deliver, Mode, run_callbacks, type Sink } from "../state/sink.ts";
import type { Blocked } from "../transport/op_lists.ts";
import { complete_in_port, find_peer } from "../transport/op_lists.ts";
import { PARAMS } from "./params.ts";

export type PostArgs = Args<typeof PARAMS>;

/** Arguments for a post of the library's own, in the same shape as a user's. Nothing checks them. */
export const post_args = record_maker(PARAMS, ["rank", "buffer", "tag", "device", "runtime"]) as (
  rank: number,
  buffer: LciBuffer | null,
  tag: Tag,
  device: PostArgs["device"],
  runtime: PostArgs["runtime"],
) => { -readonly [N in keyof PostArgs]: PostArgs[N] };

/** Answers done (perhaps with an error), retry if it may, or posted and later signals `sink`. */
export type Post = (args: PostArgs, sink: Sink, may_retry: boolean) => Status;

/** Posts to a device that is not connected yet are queued rather than refused, up to this many. */
const FIRST_CONTACT_BACKLOG = 1024;

export const ends_when_sent = (args: PostArgs, sink: Sink): boolean =>
  sink._mode === Mode.until_sent || args.comp_semantic === "sent";

export function open_request(
  name: string,
  port: Port,
  args: PostArgs,
  sink: Sink,
  thread: number,
  uid: number,
): Request {
  if (args.packet_pool) usable(name, "packet pool", args.packet_pool);
  const request = blank_request(name, port);
  const { op } = request;
  request.sink = sink;
  request.user_context = args.user_context;
  request.pool = args.packet_pool ?? null;
  words[op + Op.rank] = args.rank;
  words[op + Op.thread] = thread;
  words[op + Op.uid] = uid;
  words[op + Op.tag_low] = low_half(args.tag);
  words[op + Op.tag_high] = high_half(args.tag);
  if (ends_when_sent(args, sink)) mark(op, Flag.until_sent);
  return request;
}

/** `rank` is the one whose death fails it, or `ANY_SOURCE`. With no buffer, `capacity` is -1. */
export const receiving_request = (
  port: Port,
  matcher: Matcher,
  sink: Sink,
  rank: number,
  thread: number,
  tag: Tag,
  buffer: LciBuffer | null,
  view: View | null,
  offset: number,
  capacity: number,
  user_context: unknown,
): Request => {
  const request = take_request();
  request.name = "post_recv";
  request.sink = sink;
  request.buffer = buffer;
  request.view = view;
  request.offset = offset;
  request.user_context = user_context;
  request.port = port;
  request.matcher = matcher;
  request.rank = rank;
  request.thread = thread;
  request.tag = tag;
  request.size = Math.max(capacity, 0);
  set_wide(request.op + Op.capacity, capacity);
  return request;
};

export const posted_receive = (request: Request): Status =>
  posted_status(request, request.rank, request.thread, request.tag, request.size);

export function check_region(
  name: string,
  mr: MemoryRegion,
  view: View,
  offset: number,
  size: number,
): void {
  const start = pin(view) + offset - usable(name, "memory region", mr)._address;
  if (size > 0 && (start < 0 || start + size > mr._attributes.size))
    throw invalid(name, "mr does not cover the buffer");
}

/** With `staged`, the transport works on a copy, so that the post can be given up at any time. */
export function attach_data(
  request: Request,
  args: PostArgs,
  view: View,
  size: number,
  staged: boolean,
): void {
  request.buffer = args.buffer;
  request.view = view;
  request.offset = args.offset;
  request.staging = staged ? bytes_of(view, args.offset, size).slice() : null;
  set_wide(request.op + Op.size, size);
  set_wide(
    request.op + Op.address,
    request.staging ? pin(request.staging) : pin(view) + args.offset,
  );
  if (args.mr !== undefined && !staged) use_region(request.op, args.mr._record);
}

export const posted_status = (
  request: Request,
  rank: number,
  thread: number,
  tag: Tag,
  size: number,
): Status => {
  const { serial, buffer, user_context } = request;
  const status = new Status(Answer.posted | serial, rank, thread, tag, size, buffer, user_context);
  status._detail = request;
  return status;
};

/** The answer for a request that was started with `posting` set. */
export function answer_of(request: Request, args: PostArgs, thread: number, size: number): Status {
  const { result } = request;
  if (result !== null) {
    release_request(request);
    return result;
  }
  request.posting = false;
  wake_event_loop();
  return posted_status(request, args.rank, thread, args.tag, size);
}

function refuse_post(request: Request, port: Port, reason: Blocked): Status {
  request.sink = request.packet = null;
  complete_in_port(port, request.op);
  release_request(request);
  port.stats.retry[reason]++;
  return RETRY[reason];
}

/** Needs the port's lock. Says why the post must answer retry, if it must. */
function place(port: Port, op: OpRef, may_retry: boolean): Blocked | null {
  const peer = find_peer(port, op);
  const blocked = attempt(port, op);
  if (blocked === null) return null;
  const is_early =
    words[peer + Peer.state] !== PeerState.connected &&
    words[peer + Peer.backlog_length] < FIRST_CONTACT_BACKLOG;
  if (may_retry && !is_early) return blocked;
  enqueue(port, op);
  return null;
}

/** The answer if it is retry. A post that must not retry is left for the lock's holder. */
function place_shared(request: Request, port: Port, may_retry: boolean): Status | null {
  const { op } = request;
  expose(op);
  if (try_lock_port(port)) {
    try {
      const blocked = place(port, op, may_retry);
      if (blocked !== null) return refuse_post(request, port, blocked);
      if (request.posting) prepare_result(request);
    } finally {
      unlock_after_post(port);
    }
  } else if (may_retry && is_open(port.record)) {
    return refuse_post(request, port, "lock");
  } else {
    prepare_result(request);
    if (!is_open(port.record) || !push_to_inbox(port.record, op))
      fail_op(op, closing_failure(port.record));
    // That thread may have left meanwhile, to compute.
    else if (try_lock_port(port)) unlock_after_post(port);
  }
  return null;
}

export function submit(
  request: Request,
  port: Port,
  args: PostArgs,
  size: number,
  may_retry: boolean,
): Status {
  const { op, packet } = request;
  const thread = words[op + Op.thread];
  request.posting = true;
  if (port.shared) {
    const retry = place_shared(request, port, may_retry);
    if (retry !== null) return retry;
  } else {
    const blocked = place(port, op, may_retry);
    if (blocked !== null) return refuse_post(request, port, blocked);
  }
  if (packet !== null) lent.delete(packet);
  return answer_of(request, args, thread, size);
}

/** For a post that does not send from its buffer. If that is a packet, it is taken back all the same. */
export function return_packet(buffer: LciBuffer): void {
  const view = view_or_null(buffer);
  const packet = view && lent_packet(view);
  if (packet) take_back(packet);
}

/** The posts that fill their buffer. */
export const INCOMING = new Set<Post>();

function post_to_nobody(post: Post, args: PostArgs): Status {
  current_job("a post");
  if (!INCOMING.has(post) && args.direction !== "in") return_packet(args.buffer);
  const { tag, buffer = null, user_context } = args;
  const reported = args.buffer === null ? new Uint8Array(0) : Array.isArray(buffer) ? null : buffer;
  return new Status(
    Answer.done,
    NULL_RANK,
    -1,
    tag === ANY_TAG ? 0 : exact_tag(tag),
    0,
    reported,
    user_context,
  );
}

export function start_post(post: Post, args: PostArgs, sink: Sink, may_retry: boolean): Status {
  if (args.rank === NULL_RANK) return post_to_nobody(post, args);
  const status = post(args, sink, may_retry);
  if (status.is_posted() && has_limits(args)) {
    const request = status._detail as Request;
    request.has_extras = true;
    request.disarm = arm(args, (failure) => cancel_post(request, failure));
  }
  return status;
}

export function succeeded(status: Status): Status {
  if (status.is_error()) throw with_callers_stack(status.error as Error);
  return status;
}

export class Blocker implements Sink, Wait {
  readonly _mode = Mode.until_sent;
  readonly _record = 0;
  status: Status | null = null;
  request: Request | null = null;

  signal(status: Status): void {
    this.status = status;
  }

  wait_for(request: Request): Status {
    this.request = request;
    block(request.name, this);
    return succeeded(this.status as Status);
  }

  is_over(): boolean {
    return this.status !== null;
  }

  is_endless(): boolean {
    return this.request?.disarm === null;
  }

  interrupt(must: boolean): boolean {
    const request = this.request as Request;
    if (cancel_unstarted(request, Failure.cancelled)) return true;
    const is_released = must && release_buffer(request);
    if (is_released && this.status === null) request.sink = null;
    return is_released;
  }
}

function is_aborted(post: Post, args: PostArgs): boolean {
  if (!args.signal?.aborted) return false;
  if (!INCOMING.has(post) && args.direction !== "in") return_packet(args.buffer);
  return true;
}

export function post_blocking(name: string, post: Post, args: PostArgs): Status {
  if (!args.allow_done)
    throw invalid(
      name,
      "a blocking call answers done, so allow_done(false) needs a comp and allow_posted",
    );
  if (is_aborted(post, args)) throw error_of(Failure.cancelled, name, args.rank);
  const blocker = new Blocker();
  const status = start_post(post, args, blocker, false);
  return status.is_posted() ? blocker.wait_for(status._detail as Request) : succeeded(status);
}

export function signal_in_post(comp: Sink, status: Status): Status {
  deliver(comp, status);
  // A layer posts amid its own work, and must not be re-entered because a peer has died.
  if (comp._mode === Mode.library_callback && status.is_error()) wake_event_loop();
  else run_callbacks();
  const { rank, thread, tag, size, buffer, user_context } = status;
  return status_from({ answer: "posted", rank, thread, tag, size, buffer, user_context, comp });
}

/** A post that has failed at once throws if it blocks, and else signals. */
export function failed_in_post(status: Status, comp: Sink | null): Status {
  return comp === null ? succeeded(status) : signal_in_post(comp, status);
}

function aborted_status(name: string, { rank, tag, user_context }: PostArgs): Status {
  return status_from({ rank, tag, user_context, error: error_of(Failure.cancelled, name, rank) });
}

export function call_post(name: string, post: Post, args: PostArgs): Status {
  const { comp } = args;
  if (comp === null || !args.allow_posted) return post_blocking(name, post, args);
  usable(name, "completion object", comp);
  const status = is_aborted(post, args)
    ? aborted_status(name, args)
    : start_post(post, args, comp, args.allow_retry);
  return status.is_error() || (status.is_done() && !args.allow_done)
    ? signal_in_post(comp, status)
    : status;
}

/** Makes a promise of the status that it is signalled with. */
export class Awaiter implements Sink {
  readonly _mode = Mode.until_sent;
  readonly _record = 0;
  private resolve!: (status: Status) => void;
  private reject!: (error: unknown) => void;

  signal(status: Status): void {
    unref_event_loop();
    if (status.is_error()) settle(this.reject, status.error);
    else settle(this.resolve, status);
  }

  /** Call at once, with the post's answer. */
  promise(answer: Status | null): Promise<Status> {
    if (answer?.is_done()) return answer.is_error() ? Promise.reject(answer.error) : ready(answer);
    ref_event_loop();
    return new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }
}

export function promise_post(name: string, post: Post, args: PostArgs): Promise<Status> {
  if (is_aborted(post, args)) return Promise.reject(error_of(Failure.cancelled, name));
  const sink = new Awaiter();
  return sink.promise(start_post(post, args, sink, false));
}

/** Posts one after another. It is given each one's status, or has its error thrown in. */
export type Sequence<R> = Generator<[Post, PostArgs], R, Status>;

/** Progress drives the sequence, not the event loop, so it also goes on during blocking calls. */
export function promise_sequence<R>(name: string, sequence: Sequence<R>): Promise<R> {
  const [post, args] = sequence.next().value as [Post, PostArgs];
  const refused = aborted_already(name, args);
  if (refused !== undefined) return refused;
  let resume = (_status: Status): void => {};
  const sink = new Callback(Mode.library_callback, (status) => resume(status));
  const first = start_post(post, args, sink, false);
  ref_event_loop();
  return new Promise((resolve, reject) => {
    resume = (ended) => {
      try {
        for (let status = ended; status.is_done(); ) {
          const step = status.is_error() ? sequence.throw(status.error) : sequence.next(status);
          if (step.done) {
            unref_event_loop();
            return settle(resolve, step.value);
          }
          status = start_post(step.value[0], step.value[1], sink, false);
        }
      } catch (error) {
        unref_event_loop();
        settle(reject, error);
      }
    };
    resume(first);
  });
}
