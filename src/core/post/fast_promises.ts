// The fast path of `.promise()`. As in fast_path.ts, anything unusual gives null with nothing done.

import type { LciBuffer } from "../base/buffers.ts";
import type { Status } from "../base/status.ts";
import type { Tag } from "../base/tags.ts";
import { ready } from "../progress/event_loop.ts";
import type { Comp } from "../resources/comp.ts";
import type { Device } from "../resources/device.ts";
import type { MatchingEngine } from "../resources/matching_engine.ts";
import { Request } from "../state/request.ts";
import { am_fast, send_fast, try_receive } from "./fast_path.ts";
import { Awaiter } from "./submit.ts";

type FastPost = typeof send_fast | typeof am_fast;

/** With no `comp`, a fast send ends only if it needs no more of this thread, as an awaited one must. */
const awaiting =
  (post: FastPost) =>
  (
    rank: number,
    buffer: LciBuffer,
    third?: Tag,
    comp?: Comp,
    context?: unknown,
    device?: Device,
    thread?: number,
    offset?: number,
    size?: number,
    retry?: boolean,
    last?: MatchingEngine,
    semantic?: unknown,
  ): Promise<Status> | null => {
    const status =
      comp === undefined && semantic === undefined
        ? (post as typeof send_fast)(
            rank,
            buffer,
            third,
            comp,
            context,
            device,
            thread,
            offset,
            size,
            retry,
            last,
          )
        : null;
    return status && ready(status);
  };

export const start_send_fast = awaiting(send_fast);
export const start_am_fast = awaiting(am_fast);

export const start_receive_fast = (
  rank: number,
  buffer: LciBuffer | null,
  tag: Tag = 0,
  comp?: unknown,
  user_context?: unknown,
  device?: Device,
  remote_thread?: number,
  offset?: number,
  size?: number,
  allow_retry?: unknown,
  engine?: MatchingEngine,
): Promise<Status> | null => {
  if (comp !== undefined || allow_retry !== undefined) return null;
  const sink = new Awaiter();
  const begun = try_receive(
    sink,
    rank,
    buffer,
    tag,
    user_context,
    device,
    remote_thread,
    offset,
    size,
    engine,
  );
  return begun && sink.promise(begun instanceof Request ? null : begun);
};
