// Ends a post before its time.

import { pin } from "../../../ffi/base.ts";
import { bytes_of } from "../base/buffers.ts";
import { arm } from "../base/deadlines.ts";
import { error_of } from "../base/failure.ts";
import { status_from } from "../base/status.ts";
import { ANY_SOURCE, ANY_TAG, high_half, join_halves, low_half } from "../base/tags.ts";
import { Kind, Word } from "../base/wire.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Flag, Op, PortRecord, Task } from "../heap/layout.ts";
import { has, peer_of } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import {
  clear_transfer,
  fail_op,
  fail_request_early,
  leave_region,
  names_of,
  type Request,
} from "../state/request.ts";
import { renew_guard } from "../transport/keys.ts";
import { complete_in_port, unlist } from "../transport/op_lists.ts";
import { end_registration } from "../transport/registrations.ts";
import { send_control } from "./backlog.ts";
import { with_lock } from "./device_lock.ts";

/** How long a cancelled send waits to hear whether it was received after all. */
const FIN_TIMEOUT_MS = 50;

/** Fails a receive that is in no engine. `rank` stands in for a wildcard. */
export function fail_receive(request: Request, failure: number, rank = -1): void {
  const { op } = request;
  const tag = request.tag === ANY_TAG ? 0 : request.tag;
  clear_transfer(op);
  words[op + Op.rank] = request.rank === ANY_SOURCE ? rank : request.rank;
  words[op + Op.thread] = request.thread;
  words[op + Op.tag_low] = low_half(tag);
  words[op + Op.tag_high] = high_half(tag);
  set_wide(op + Op.size, 0);
  fail_op(op, failure);
}

/** False if it has matched already, and will end by itself. */
export function cancel_receive(request: Request, failure: number, rank = -1): boolean {
  const { matcher, op } = request;
  if (matcher === null) return false;
  const is_open = matcher.lock();
  const is_waiting = words[op + Op.step] === Step.matching;
  if (is_open && is_waiting) matcher.remove_receive(op);
  if (is_open) matcher.unlock();
  if (is_waiting) fail_receive(request, failure, rank);
  return is_waiting;
}

/**
 * Lets a post that has left run on without the user's buffer. False if that cannot be, as a transfer
 * is using the buffer or a message is landing in it.
 */
export function release_buffer(request: Request): boolean {
  const { op, port, view, serial } = request;
  if (request.matcher !== null) return false;
  if (port === null || view === null || request.staging !== null) return true;
  const released = with_lock(port, () => {
    if (request.serial !== serial || words[op + Op.step] === Step.loose)
      return request.serial !== serial;
    if (words[op + Op.step] === Step.awaiting_transfer || words[op + Op.task] === Task.verify)
      return false;
    if (view.byteLength === 0) return true;
    request.staging = bytes_of(view, request.offset, wide(op + Op.size)).slice();
    request.kept = [request.kept, view];
    request.view = null;
    set_wide(op + Op.address, pin(request.staging));
    // A receiver that reads with the old key then asks for fragments, which come from the copy.
    // That key stays registered meanwhile, as an adapter would cut the connection over it.
    renew_guard(port.record + PortRecord.guard);
    if (words[op + Op.step] !== Step.awaiting_reply || has(op, Flag.expects_data)) {
      leave_region(op);
      end_registration(op);
    }
    return true;
  });
  return released !== false;
}

/** The errors of posts that may still take effect. */
export const undecided = new WeakSet<Error>();

/** Reports a failure of a post that cannot be taken back. */
export function fail_in_flight(request: Request, failure: number): void {
  const { op, name, buffer, user_context } = request;
  const [rank, thread] = [words[op + Op.rank], words[op + Op.thread]];
  const tag = join_halves(words[op + Op.tag_low], words[op + Op.tag_high]);
  const error = error_of(
    failure,
    name,
    rank,
    "it had left already and may still take effect",
    names_of(request),
  );
  undecided.add(error);
  const status = status_from({ rank, thread, tag, size: 0, user_context, error });
  fail_request_early(request, Object.assign(status, { buffer }));
}

function is_queued(op: OpRef): boolean {
  return words[op + Op.step] === Step.in_backlog;
}

/** Ends a post if nothing of it has happened yet, and says whether it did. */
export function cancel_unstarted(request: Request, failure: number): boolean {
  const { op, port } = request;
  if (request.matcher !== null || port === null) return cancel_receive(request, failure);
  if (request.is_committed) return false;
  const withdrawn = with_lock(port, () => {
    if (!is_queued(op)) return false;
    unlist(op);
    complete_in_port(port, op, failure);
    return true;
  });
  return withdrawn === true;
}

/** A receive that has matched runs to its end. Anything else ends now, or as good as now. */
export function cancel_post(request: Request, failure: number): void {
  const { op, port, serial } = request;
  if (cancel_unstarted(request, failure) || request.matcher !== null || port === null) return;
  const give_up_if_running = () => {
    if (request.serial === serial && words[op + Op.step] !== Step.loose)
      fail_in_flight(request, failure);
  };
  with_lock(port, () => {
    if (
      request.serial !== serial ||
      words[op + Op.step] !== Step.awaiting_reply ||
      (words[op + Op.word] & Word.cancellable) === 0
    ) {
      give_up_if_running();
      return;
    }
    words[op + Op.fin_failure] = failure;
    send_control(port, peer_of(op), Kind.cancel, words[op + Op.reply_id], 0);
    request.disarm = arm({ timeout: FIN_TIMEOUT_MS }, () => with_lock(port, give_up_if_running));
  });
}
