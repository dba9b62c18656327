import type { LciError } from "../../../ffi/errors.ts";
import type { LciBuffer } from "./buffers.ts";
import { invalid, show } from "./param.ts";
import type { Tag } from "./tags.ts";

/** Why nothing happened. */
export type RetryReason =
  /** Another thread is using the shared device or engine. */
  | "lock"
  /** Earlier posts to this peer are still queued. */
  | "backlog"
  /** The packet pool is empty. */
  | "no_packet"
  /** The peer has not caught up with what it was sent. */
  | "no_credit"
  /** The ring or the network's send queue is full. */
  | "transport_full"
  /** There was nothing to do, to pop or to find. */
  | "empty";

export const Answer = { done: 0, posted: 1, retry: 2, done_with_payload: 4 } as const;

/** A status keeps its note above its answer, so notes are multiples of this. */
export const NOTE_STEP = 8;
const ANSWER_BITS = NOTE_STEP - 1;

/** What a status can give back: a packet, or a posted operation. */
export interface Holding {
  release?(): void;
}

/** The answer to a post, and what a completion object is signalled with. It never changes. */
export class Status {
  // With a ninth field JavaScriptCore would allocate 112 bytes for each status, and not 80.
  /** @internal The answer, and a note: a posted request's serial, or the peer charged for a payload. */
  declare _code: number;
  /** The peer's rank. */
  declare readonly rank: number;
  /** The thread index of the peer's device. */
  declare readonly thread: number;
  /** The message's tag. */
  declare readonly tag: Tag;
  /** The bytes that were sent or stored. */
  declare readonly size: number;
  /** The buffer that was posted, or a new `Uint8Array` for a message that came without one. */
  declare readonly buffer: LciBuffer | null;
  /** What the post was given as `user_context`. */
  declare readonly user_context: unknown;
  /** @internal */
  declare _detail: number | bigint | LciError | RetryReason | Holding | undefined;

  /** @internal */
  constructor(
    answer: number,
    rank: number,
    thread: number,
    tag: Tag,
    size: number,
    buffer: LciBuffer | null,
    user_context: unknown,
  ) {
    this._code = answer;
    this.rank = rank;
    this.thread = thread;
    this.tag = tag;
    this.size = size;
    this.buffer = buffer;
    this.user_context = user_context;
    this._detail = undefined;
  }

  /** @internal */
  get _answer(): number {
    return this._code & ANSWER_BITS;
  }

  /** @internal */
  get _note(): number {
    return this._code & ~ANSWER_BITS;
  }

  /** The operation has ended, with success or with an error. */
  is_done(): boolean {
    return (this._code & 3) === 0;
  }

  /** The operation is under way, and its completion object will be signalled exactly once. */
  is_posted(): boolean {
    return (this._code & 1) !== 0;
  }

  /** Nothing happened; `reason` says why. Call `progress()` and try again. */
  is_retry(): boolean {
    return this._code === 2;
  }

  /** The operation has failed; `error` says why. */
  is_error(): boolean {
    return this._detail !== undefined && this._detail instanceof Error;
  }

  /** Why the operation failed. */
  get error(): LciError | undefined {
    return this._detail instanceof Error ? this._detail : undefined;
  }

  /** Why the answer is retry. */
  get reason(): RetryReason | undefined {
    return typeof this._detail === "string" ? this._detail : undefined;
  }

  /** An atomic's old value: a bigint at width 64, a number at 32. */
  get value(): number | bigint | undefined {
    const detail = this._detail;
    return typeof detail === "number" || typeof detail === "bigint" ? detail : undefined;
  }

  /** Gives back the packet of a `zero_copy_am` message. Safe on any status, any number of times. */
  release(): void {
    (this._detail as Holding | undefined)?.release?.();
  }

  [Symbol.for("nodejs.util.inspect.custom")](): object {
    if (this.is_retry()) return { answer: "retry", reason: this.reason };
    const { rank, thread, tag, size, buffer, user_context, value, error } = this;
    const answer = this.is_done() ? "done" : "posted";
    return { answer, rank, thread, tag, size, buffer, user_context, value, error };
  }
}

/** The parts of a status made by hand. */
export interface StatusFields {
  /** `"done"` unless given. */
  answer?: "done" | "posted" | "retry";
  reason?: RetryReason;
  rank?: number;
  thread?: number;
  tag?: Tag;
  size?: number;
  buffer?: LciBuffer | null;
  user_context?: unknown;
  value?: number | bigint;
  error?: LciError;
  /** For one that is posted: the completion object that it will signal. */
  comp?: object | undefined;
}

/** Notes the completion object in a posted status that has no request. */
export function will_signal(posted: Status, sink: object): Status {
  posted._detail = { sink } as Holding;
  return posted;
}

/** Makes a status by hand, for `comp_signal` or as the answer of an operation. */
export function status_from(fields: StatusFields): Status {
  const { answer = "done", rank = -1, thread = -1, tag = 0, buffer = null, error = null } = fields;
  // Anything else would read as success.
  if (error !== null && !(error instanceof Error))
    throw invalid("make_status", `the error is ${show(error)}; give an LciError`);
  const code = answer === "done" && buffer !== null ? Answer.done_with_payload : Answer[answer];
  const size = fields.size ?? buffer?.byteLength ?? 0;
  const status = new Status(code, rank, thread, tag, size, buffer, fields.user_context);
  status._detail = answer === "retry" ? (fields.reason ?? "empty") : (error ?? fields.value);
  if (answer === "posted" && fields.comp) will_signal(status, fields.comp);
  return status;
}

export const DONE = status_from({});

export const RETRY: Record<RetryReason, Status> = {
  lock: status_from({ answer: "retry", reason: "lock" }),
  backlog: status_from({ answer: "retry", reason: "backlog" }),
  no_packet: status_from({ answer: "retry", reason: "no_packet" }),
  no_credit: status_from({ answer: "retry", reason: "no_credit" }),
  transport_full: status_from({ answer: "retry", reason: "transport_full" }),
  empty: status_from({ answer: "retry", reason: "empty" }),
};
