// Local data in pieces: a strided buffer, or a list of buffers. It travels as one block, which is packed
// when the post is made or unpacked when it ends.
import { native } from "../../../ffi/base.ts";
import type { LciBuffer, View } from "../base/buffers.ts";
import { buffer_check, part_size, view_of } from "../base/buffers.ts";
import { error_of, Failure } from "../base/failure.ts";
import { invalid, unacceptable } from "../base/param.ts";
import { Status } from "../base/status.ts";
import { MAX_MESSAGE } from "../base/wire.ts";
import { lent } from "../state/packet_pool.ts";
import type { Sink } from "../state/sink.ts";
import { Callback, deliver, Mode } from "../state/sink.ts";
import { too_large } from "./messages.ts";
import type { Strided } from "./params.ts";
import type { Post, PostArgs } from "./submit.ts";
import { INCOMING, return_packet } from "./submit.ts";

interface Piece extends Strided {
  view: View;
  offset: number;
}

/** A halo exchange packs the same few small blocks at every step. */
const SPARE_BLOCKS = 16;
const LARGEST_SPARE = 2 ** 18;
const spare: Uint8Array[] = [];

export const is_in_pieces = (args: PostArgs): boolean =>
  args.strided !== undefined || Array.isArray(args.buffer);

const extent_of = ({ count, size, stride }: Strided): number =>
  count === 0 || size === 0 ? 0 : (count - 1) * stride + size;

const is_amount = (value: number): boolean => Number.isSafeInteger(value) && value >= 0;

/** A copy that the caller cannot change. Blocks that are written must not overlap. */
export function checked_layout(
  name: string,
  { count, size, stride }: Strided,
  is_written: boolean,
): Strided {
  if (!(is_amount(count) && is_amount(size) && is_amount(stride)))
    throw invalid(name, "count, size and stride must be integers from 0");
  if (is_written && count > 1 && stride < size)
    throw invalid(name, `blocks of ${size} bytes overlap at a stride of ${stride}`);
  return { count: size === 0 ? 0 : count, size, stride };
}

function pieces_of(name: string, args: PostArgs, is_incoming: boolean): Piece[] {
  const { buffer, offset, strided } = args;
  if (args.size !== undefined || args.mr !== undefined)
    throw invalid(name, "size and mr do not go with strided or with a list of buffers");
  if (!Array.isArray(buffer)) {
    if (buffer === null) throw invalid(name, "strided needs a buffer, and not null");
    const view = view_of(name, buffer);
    const layout = checked_layout(name, strided as Strided, is_incoming);
    const { count, size, stride } = layout;
    part_size(name, view, offset, extent_of(layout));
    return [{ view, offset, count, size, stride }];
  }
  if (strided !== undefined || offset !== 0)
    throw invalid(name, "strided and offset do not go with a list of buffers");
  return Array.from(buffer, (each) => {
    if (!buffer_check.accepts(each))
      throw unacceptable(name, "a buffer of the list", each, buffer_check);
    const view = view_of(name, each);
    return { view, offset: 0, count: 1, size: view.byteLength, stride: 0 };
  });
}

function take_packed(name: string, size: number): Uint8Array {
  if (size > MAX_MESSAGE) throw too_large(name, size);
  const block = spare.pop();
  return block !== undefined && block.length >= size ? block : new Uint8Array(size);
}

function give_packed(block: Uint8Array): void {
  if (spare.length < SPARE_BLOCKS && block.length <= LARGEST_SPARE) spare.push(block);
}

function pack(block: Uint8Array, pieces: Piece[]): void {
  let at = 0;
  for (const { view, offset, count, size, stride } of pieces) {
    native.copy_strided(block, at, size, view, offset, stride, size, count);
    at += count * size;
  }
}

/** Fills the pieces with the first `bytes` of the block. False if one has been detached. */
function unpack(block: Uint8Array, bytes: number, pieces: Piece[]): boolean {
  let at = 0;
  for (const { view, offset, count, size, stride } of pieces) {
    const length = Math.min(count * size, bytes - at);
    if (length === 0) continue;
    if (view.byteLength === 0) return false;
    const whole = Math.floor(length / size);
    const rest = length - whole * size;
    native.copy_strided(view, offset, stride, block, at, size, size, whole);
    at += length;
    if (rest > 0) native.copy_between(view, offset + whole * stride, block, at - rest, rest);
  }
  return true;
}

/** A status as the user should see it, with their buffer in place of the library's. */
export function with_buffer(status: Status, buffer: LciBuffer | null, size = status.size): Status {
  if (status.is_retry()) return status;
  const { _code, rank, thread, tag, user_context } = status;
  const copy = new Status(_code, rank, thread, tag, size, buffer, user_context);
  copy._detail = status._detail;
  return copy;
}

/** A sink that passes each status on, as `convert` gives it. */
export function converting(sink: Sink, convert: (status: Status) => Status): Sink {
  const mode = sink._mode === Mode.until_sent ? Mode.until_sent : Mode.direct;
  return new Callback(mode, (status) => deliver(sink, convert(status)));
}

function post_pieces(
  name: string,
  post: Post,
  is_incoming: boolean,
  args: PostArgs,
  sink: Sink,
  may_retry: boolean,
): Status {
  const pieces = pieces_of(name, args, is_incoming);
  const size = pieces.reduce((sum, piece) => sum + piece.count * piece.size, 0);
  const block = take_packed(name, size);
  const reported = Array.isArray(args.buffer) ? null : args.buffer;
  function finish(status: Status): Status {
    const result = with_buffer(status, reported);
    if (is_incoming && status.is_done() && !unpack(block, status.size, pieces))
      result._detail = error_of(Failure.detached, name, status.rank);
    // After an error, a transport may still be using it.
    if (!status.is_posted() && !status.is_error()) give_packed(block);
    return result;
  }
  if (!is_incoming) pack(block, pieces);
  // A copy of the arguments would take as long as packing a column. No post keeps them.
  const { buffer, offset } = args;
  const changed: { -readonly [N in keyof PostArgs]: PostArgs[N] } = args;
  changed.buffer = block;
  changed.offset = 0;
  changed.size = size;
  try {
    const answer = post(changed, converting(sink, finish), may_retry);
    if (!is_incoming && !answer.is_retry() && lent.size > 0)
      for (const { view } of pieces) return_packet(view);
    return finish(answer);
  } finally {
    changed.buffer = buffer;
    changed.offset = offset;
    changed.size = undefined;
  }
}

/** Lets a post take its data in pieces. */
export function in_pieces(name: string, post: Post, is_incoming: boolean): Post {
  const general: Post = (args, sink, may_retry) =>
    is_in_pieces(args)
      ? post_pieces(name, post, is_incoming, args, sink, may_retry)
      : post(args, sink, may_retry);
  if (is_incoming) INCOMING.add(general);
  return general;
}
