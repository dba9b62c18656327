// Posts with COMP_NULL_RETRY, which end at once or do nothing.

import { Failure } from "../base/failure.ts";
import { invalid } from "../base/param.ts";
import type { Status } from "../base/status.ts";
import { Answer, RETRY } from "../base/status.ts";
import { NULL_RANK } from "../base/tags.ts";
import { Word } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Op } from "../heap/layout.ts";
import { log } from "../heap/log.ts";
import { job_state } from "../heap/thread.ts";
import { has_no_sender_left, UNNAMED } from "../membership/peer_failure.ts";
import { COMP_NULL_RETRY } from "../resources/comp.ts";
import { cancel_unstarted, release_buffer } from "../send/cancel.ts";
import { pending_request } from "../state/request.ts";
import { Callback, Mode } from "../state/sink.ts";
import { with_buffer } from "./pieces.ts";
import { find_waiting } from "./probing.ts";
import type { Post, PostArgs } from "./submit.ts";
import { Blocker, INCOMING, post_blocking, succeeded } from "./submit.ts";

/** Beyond this many bytes of copies under way, a post that needs another answers retry. */
const MOST_COPIED = 64 * 2 ** 20;

const copies = job_state(() => ({ bytes: 0 }));

/** Only a message that has wholly arrived can be taken without a wait. */
function receive_or_retry(name: string, post: Post, args: PostArgs): Status {
  const is_large = (message: OpRef) => (words[message + Op.word] & Word.rendezvous) !== 0;
  const found = find_waiting(name, args, is_large);
  if (found === true)
    throw invalid(
      name,
      "the message comes by rendezvous, which COMP_NULL_RETRY cannot wait for; it is still there, so receive it in another way",
    );
  if (found === null && !has_no_sender_left(args.rank, args.remote_thread ?? UNNAMED))
    return RETRY.empty;
  const blocker = new Blocker();
  const status = post(args, blocker, false);
  const request = pending_request(status);
  if (request === null) return succeeded(status);
  // Another thread may have taken the message from a shared engine.
  return cancel_unstarted(request, Failure.cancelled) ? RETRY.empty : blocker.wait_for(request);
}

/** What cannot end at once goes on from a copy, unheard. */
function send_or_retry(name: string, post: Post, args: PostArgs): Status {
  if (args.synchronous || args.comp_semantic !== "memory")
    throw invalid(
      name,
      "COMP_NULL_RETRY cannot wait for the peer, as synchronous and comp_semantic ask",
    );
  if (copies.bytes > MOST_COPIED) return RETRY.no_packet;
  let size = 0;
  const unheard = new Callback(Mode.direct, ({ error }) => {
    if (error) log("warn", () => `a post that had answered done has failed: ${error.message}`);
    copies.bytes -= size;
  });
  // With a limit, a post keeps off the buffer wherever a transport could be using it.
  const status = post({ ...args, timeout: 0 }, unheard, true);
  const request = pending_request(status);
  if (request === null) return succeeded(status);
  release_buffer(request);
  size = status.size;
  copies.bytes += size;
  const done = with_buffer(status, status.buffer);
  return Object.assign(done, { _code: Answer.done, _detail: undefined });
}

export function post_or_retry(name: string, post: Post, args: PostArgs): Status {
  const is_incoming = INCOMING.has(post) || args.direction === "in";
  if (name === "post_atomic" || (is_incoming && args.rmr !== undefined))
    throw COMP_NULL_RETRY._unusable(name, "");
  if (!args.allow_done || !args.allow_retry)
    throw invalid(name, "COMP_NULL_RETRY answers done or retry, so both must be allowed");
  if (args.rank === NULL_RANK || args.signal?.aborted) return post_blocking(name, post, args);
  return (is_incoming ? receive_or_retry : send_or_retry)(name, post, args);
}
