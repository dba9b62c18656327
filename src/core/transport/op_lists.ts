// An operation's place in its peer's lists, and its end under the port's lock.

import { Failure } from "../base/failure.ts";
import type { RetryReason } from "../base/status.ts";
import { blank_op, set_wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef, TaskCode } from "../heap/layout.ts";
import { Entry, Flag, Op, Peer, Task } from "../heap/layout.ts";
import { append, unlink } from "../heap/list.ts";
import { has, mark, peer_of } from "../heap/op.ts";
import { enter_step, Step } from "../heap/steps.ts";
import { insert, remove, set_key } from "../heap/table.ts";
import type { Port } from "../state/port.ts";
import { complete_op } from "../state/request.ts";
import { close_cancel_token } from "./cancel_token.ts";
import { end_registration } from "./registrations.ts";

export type Blocked = Exclude<RetryReason, "empty">;

/**
 * What a task gives. Null: it has happened, and the operation has ended or is in a list. A `Task`: it
 * has happened, and that one follows. Else it has changed nothing that cannot be done again.
 */
export type Outcome = Blocked | TaskCode | null;

/** Ends an operation that is in no list, under its port's lock. No task follows. */
export function complete_in_port(port: Port, op: OpRef, failure: number = Failure.none): null {
  const peer = peer_of(op);
  if (failure !== Failure.none) words[op + Op.failure] = failure;
  end_registration(op);
  if (has(op, Flag.pending_rma)) words[peer + Peer.pending_rma]--;
  if (has(op, Flag.has_reply_id)) remove(port.table, op);
  words[op + Op.flags] &= ~Flag.has_reply_id;
  close_cancel_token(port, op);
  if (!has(op, Flag.ordered)) {
    complete_op(op);
    return null;
  }
  words[op + Op.step] = Step.loose;
  mark(op, Flag.ready);
  port.mark_busy(peer);
  return null;
}

/** Ends an operation whose peer is dead. One that only had to acknowledge has all its data. */
export function complete_for_dead_peer(port: Port, op: OpRef): void {
  const has_data = words[op + Op.task] === Task.fin;
  complete_in_port(port, op, has_data ? Failure.none : words[peer_of(op) + Peer.failure]);
}

/** Records are reused at once, so a late reply must not find an operation by its record. */
export function reply_id_of(port: Port, op: OpRef): number {
  if (!has(op, Flag.has_reply_id)) {
    set_key(op, Entry.reply_id, peer_of(op), words[peer_of(op) + Peer.last_reply_id]++, 0);
    insert(port.table, op);
    mark(op, Flag.has_reply_id);
  }
  return words[op + Op.reply_id];
}

export function put_in_flight(op: OpRef, step: number): void {
  enter_step(op, step);
  append(peer_of(op) + Peer.in_flight, op);
}

/** Takes an operation out of whichever of its peer's lists it is in. */
export function unlist(op: OpRef): void {
  const peer = peer_of(op);
  const step = words[op + Op.step];
  if (step === Step.in_backlog) words[peer + Peer.backlog_length]--;
  const list =
    step === Step.in_backlog
      ? Peer.backlog
      : step === Step.in_replies
        ? Peer.replies
        : Peer.in_flight;
  unlink(peer + list, op);
  words[op + Op.step] = Step.loose;
}

/** An operation of the library's own that sends a message of no data. */
export function control_op(peer: PeerRef, kind: number, target: number, value: number): OpRef {
  const op = blank_op();
  words[op + Op.peer] = peer;
  words[op + Op.word] = kind;
  words[op + Op.target] = target;
  words[op + Op.tag_low] = value;
  set_wide(op + Op.size, 0);
  return op;
}

export function find_peer(port: Port, op: OpRef): PeerRef {
  const peer = port.peer(words[op + Op.rank], words[op + Op.thread], words[op + Op.uid]);
  words[op + Op.peer] = peer;
  words[peer + Peer.active] = 1;
  return peer;
}
