// Sending values. One without large arrays is one message. Otherwise a synchronous first message
// announces the arrays, and they follow as they are, so that a time-out can still take all back.
import { LciError } from "../../../ffi/errors.ts";
import { decode, encode } from "../base/codec.ts";
import type { Builder } from "../base/operation.ts";
import { builder_of, define_operation } from "../base/operation.ts";
import { check, param, pick } from "../base/param.ts";
import type { Status } from "../base/status.ts";
import type { Tag } from "../base/tags.ts";
import { NULL_RANK } from "../base/tags.ts";
import { current_job } from "../heap/thread.ts";
import { receive, send } from "../post/messages.ts";
import { bytes_check, PARAMS, RECEIVE_PARAMS } from "../post/params.ts";
import type { PostArgs } from "../post/submit.ts";
import { post_args, promise_post, promise_sequence, type Sequence } from "../post/submit.ts";
import { library_engine } from "../resources/library_engines.ts";
import { undecided } from "../send/cancel.ts";
import { Callback, Mode } from "../state/sink.ts";

/** A value, and where it came from. */
export interface Envelope<T = unknown> {
  value: T;
  rank: number;
  /** The thread index of the sender's device. */
  thread: number;
  tag: Tag;
}

/** MessagePack never begins with this byte. The tag and the number of the arrays follow it. */
const ANNOUNCEMENT = 0xc1;
const ANNOUNCEMENT_BYTES = 13;
const SERIALS = 2 ** 36;
const UNHEARD = new Callback(Mode.direct, () => {});
const NO_ARRAYS: readonly Uint8Array[] = [];

const VALUE = {
  /** Plain data, Maps, Sets, Dates, BigInts, errors and typed arrays, nested in any way. */
  value: param.defaulted<[value: unknown]>(check.anything, undefined),
};
const COMMON = pick(PARAMS, "device", "runtime", "remote_thread", "timeout", "signal");
const SENDING = { ...pick(PARAMS, "rank", "tag", "remote_device"), ...VALUE, ...COMMON };
const RECEIVING = {
  ...pick(RECEIVE_PARAMS, "rank", "tag"),
  ...pick(PARAMS, "tag_mask"),
  ...COMMON,
};
const LARGE = {
  /** The bytes of the value's arrays of 32 KiB or more, which then stay out of the packed bytes. */
  large: param.optional<[large?: Uint8Array[]]>(check.instance(Array, "an array")),
};

let serial = 0;

function args_for(args: Partial<PostArgs> & Pick<PostArgs, "rank" | "tag">) {
  const post = post_args(args.rank, null, args.tag, args.device, args.runtime);
  post.matching_engine = library_engine("values");
  post.remote_thread = args.remote_thread;
  post.remote_device = args.remote_device;
  post.tag_mask = args.tag_mask;
  post.comp_semantic = "sent";
  post.timeout = args.timeout;
  post.signal = args.signal;
  return post;
}

function for_arrays(first: ReturnType<typeof post_args>, rank: number, tag: number) {
  const matching_engine = library_engine("value_arrays");
  return {
    ...first,
    rank,
    tag,
    matching_engine,
    tag_mask: undefined,
    timeout: undefined,
    signal: undefined,
  };
}

function* send_apart(first: ReturnType<typeof post_args>, large: Uint8Array[]): Sequence<Status> {
  const tag = current_job("send_value").thread * SERIALS + (serial++ % SERIALS);
  const announcement = Buffer.alloc(ANNOUNCEMENT_BYTES, ANNOUNCEMENT);
  announcement.writeDoubleLE(tag, 1);
  announcement.writeUInt32LE(large.length, 9);
  const buffer = Buffer.concat([announcement, first.buffer as Uint8Array]);
  const rest = for_arrays(first, first.rank, tag);
  let status: Status | undefined;
  try {
    status = yield [send, { ...first, buffer, synchronous: true }];
    for (const array of large) yield [send, { ...rest, buffer: array }];
    return status;
  } catch (error) {
    // An empty array tells a receiver that has matched to stop waiting.
    if (status !== undefined || undecided.has(error as Error)) {
      try {
        send({ ...rest, buffer: new Uint8Array(0) }, UNHEARD, false);
      } catch {}
    }
    throw error;
  }
}

function* receive_whole<R>(
  name: string,
  first: ReturnType<typeof post_args>,
  wrap: (value: unknown, status: Status) => R,
): Sequence<R> {
  const status = yield [receive, first];
  if (status.rank === NULL_RANK) return wrap(undefined, status);
  const bytes = status.buffer as Uint8Array;
  if (bytes[0] !== ANNOUNCEMENT || bytes.length <= ANNOUNCEMENT_BYTES)
    return wrap(decode(name, bytes, NO_ARRAYS), status);
  const { rank } = status;
  const announcement = Buffer.from(bytes.subarray(0, ANNOUNCEMENT_BYTES));
  const rest = for_arrays(first, rank, announcement.readDoubleLE(1));
  rest.remote_thread = status.thread;
  const large: Uint8Array[] = [];
  while (large.length < announcement.readUInt32LE(9)) {
    const array = (yield [receive, rest]).buffer as Uint8Array;
    if (array.length === 0)
      throw new LciError("LCI_CANCELLED", "the sender gave up", { operation: name, rank });
    large.push(array);
  }
  return wrap(decode(name, bytes.subarray(ANNOUNCEMENT_BYTES), large), status);
}

function receiving<R>(name: string, wrap: (value: unknown, status: Status) => R) {
  return define_operation(name, {
    params: RECEIVING,
    positional: ["rank", "tag"],
    run: (args) => promise_sequence(name, receive_whole(name, args_for(args), wrap)),
  });
}

/**
 * Sends a copy of a value to a `recv_value`. Leave its large arrays alone until the promise settles;
 * as with any large message, that is only once it has been received.
 */
export const send_value = define_operation("send_value", {
  params: SENDING,
  positional: ["rank", "value", "tag"],
  run(args): Promise<Status> {
    const first = args_for(args);
    const large: Uint8Array[] = [];
    first.buffer = encode("send_value", args.value, large);
    return large.length === 0
      ? promise_post("send_value", send, first)
      : promise_sequence("send_value", send_apart(first, large));
  },
});
const value_receiving = receiving("recv_value", (value) => value);
const envelope_receiving = receiving(
  "recv_envelope",
  (value, { rank, thread, tag }): Envelope => ({ value, rank, thread, tag }),
);
/** Receives a value from `send_value`. Values have tags of their own, and never match `post_recv`. Nothing checks `T`. */
export const recv_value = value_receiving as <T = unknown>(
  rank: number,
  tag?: Tag,
) => Promise<NoInfer<T>>;
/** As {@link recv_value}, and tells the sender and the tag too. */
export const recv_envelope = envelope_receiving as <T = unknown>(
  rank: number,
  tag?: Tag,
) => Promise<Envelope<NoInfer<T>>>;
/** A value as bytes, for an active message or a put. They hold for this release only. */
export const pack_value = define_operation("pack_value", {
  params: { ...VALUE, ...LARGE },
  positional: ["value", "large"],
  run: ({ value, large }) => encode("pack_value", value, large),
});
/** Reads what {@link pack_value} gave. The value takes over the arrays in `large`. */
export const unpack_value = define_operation("unpack_value", {
  params: {
    /** Exactly the packed bytes. */
    bytes: param.required<[bytes: Uint8Array]>(bytes_check),
    ...LARGE,
  },
  positional: ["bytes", "large"],
  run: ({ bytes, large }) => decode("unpack_value", bytes, large ?? NO_ARRAYS),
});

/** The builder of {@link send_value}. */
export const send_value_x = builder_of(send_value);
/** The builder of {@link recv_value}. */
export const recv_value_x = builder_of(value_receiving) as <T = unknown>(
  rank: number,
  tag?: Tag,
) => Builder<typeof RECEIVING, Promise<T>>;
/** The builder of {@link recv_envelope}. */
export const recv_envelope_x = builder_of(envelope_receiving) as <T = unknown>(
  rank: number,
  tag?: Tag,
) => Builder<typeof RECEIVING, Promise<Envelope<T>>>;
/** The builder of {@link pack_value}. */
export const pack_value_x = builder_of(pack_value);
/** The builder of {@link unpack_value}. */
export const unpack_value_x = builder_of(unpack_value);
