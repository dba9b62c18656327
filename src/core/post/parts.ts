// Puts and gets that go as several: those with `remote_strided`, and accumulates.

import type { LciError } from "../../../ffi/errors.ts";
import { checked_bytes, part_size, view_of } from "../base/buffers.ts";
import { error_of, Failure } from "../base/failure.ts";
import { invalid } from "../base/param.ts";
import type { Status } from "../base/status.ts";
import { Kind } from "../base/wire.ts";
import type { Rmr } from "../resources/rmr.ts";
import { pending_request } from "../state/request.ts";
import type { Sink } from "../state/sink.ts";
import { Callback, Mode } from "../state/sink.ts";
import { accumulate_code } from "./atomic_args.ts";
import { fence_rank } from "./fence.ts";
import { message_size } from "./messages.ts";
import type { Strided } from "./params.ts";
import { port_for } from "./params.ts";
import { checked_layout, converting, with_buffer } from "./pieces.ts";
import { move_data, outside_region } from "./rma.ts";
import type { Post, PostArgs } from "./submit.ts";
import { return_packet } from "./submit.ts";

/**
 * Posts `args.size` bytes, from `args.offset` on, as one part for each block of `layout`. The last part
 * follows a fence, and stands for all: it has their limits, their signal and their status.
 */
function post_parts(
  name: string,
  post: Post,
  args: PostArgs,
  total: number,
  layout: Strided,
  sink: Sink,
): Status {
  const { rank, remote_disp, buffer } = args;
  const port = port_for(name, args.device, args.runtime);
  const is_get = name === "post_get";
  const user_bytes = checked_bytes(name, buffer, args.offset, total);
  const count = Math.ceil(total / layout.size);
  const extent = (count - 1) * (layout.stride - layout.size) + total;
  if (remote_disp + extent > (args.rmr as Rmr).size) throw outside_region(name, args, extent);
  // The earlier parts cannot be taken back, so they work on a copy.
  const copy = is_get ? new Uint8Array(total) : Uint8Array.from(user_bytes);
  const part = (index: number): PostArgs => {
    const offset = index * layout.size;
    const size = Math.min(layout.size, total - offset);
    return {
      ...args,
      buffer: copy,
      offset,
      size,
      mr: undefined,
      remote_disp: remote_disp + index * layout.stride,
    };
  };
  let error: LciError | undefined;
  const note = new Callback(Mode.direct, (status) => {
    error ??= status.error;
  });
  for (let index = 0; index < count - 1 && error === undefined; index++)
    note.signal(
      post(
        { ...part(index), remote_comp: undefined, timeout: undefined, signal: undefined },
        note,
        false,
      ),
    );
  fence_rank([port], rank);
  function finish(status: Status): Status {
    const result = with_buffer(status, buffer, status.is_error() ? 0 : total);
    if (!status.is_done() || status.is_error()) return result;
    if (is_get && user_bytes.length === 0) error ??= error_of(Failure.detached, name, rank);
    if (is_get && error === undefined) user_bytes.set(copy);
    result._detail = error;
    return result;
  }
  const answer = post(part(count - 1), converting(sink, finish), false);
  const request = pending_request(answer);
  if (request !== null) request.is_committed = true;
  if (!is_get) return_packet(buffer);
  return finish(answer);
}

/** Lets a put or get take `remote_strided`. */
export function remotely_strided(name: string, post: Post): Post {
  return (args, sink, may_retry) => {
    if (args.remote_strided === undefined) return post(args, sink, may_retry);
    const layout = checked_layout(name, args.remote_strided, name === "post_put");
    const total = part_size(name, view_of(name, args.buffer), args.offset, args.size);
    if (total !== layout.count * layout.size)
      throw invalid(
        name,
        `the local data has ${total} bytes, and remote_strided ${layout.count * layout.size}`,
      );
    return layout.count <= 1
      ? post(args, sink, may_retry)
      : post_parts(name, post, args, total, layout, sink);
  };
}

/** The target applies each message as it comes, so none is larger than a packet. */
export function accumulate(args: PostArgs, sink: Sink, may_retry: boolean): Status {
  const name = "post_accumulate";
  const view = view_of(name, args.buffer);
  const total = message_size(name, view, args.offset, args.size);
  const code = accumulate_code(args, total);
  const post: Post = (part, part_sink, may_part_retry) =>
    move_data(name, Kind.put, part, part_sink, may_part_retry, code);
  const size = port_for(name, args.device, args.runtime).eager_limit & ~7;
  return total <= size
    ? post(args, sink, may_retry)
    : post_parts(name, post, args, total, { count: 0, size, stride: size }, sink);
}
