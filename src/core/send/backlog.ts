// Runs the tasks of operations. Each peer has two queues of what cannot go yet. The backlog keeps
// posts in order and waits for credit. Replies never wait behind it, so two ranks that flood each
// other cannot deadlock.
import { Failure } from "../base/failure.ts";
import { Kind, Word } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { Op, Peer, PeerState, Task } from "../heap/layout.ts";
import { append, prepend } from "../heap/list.ts";
import { peer_of } from "../heap/op.ts";
import { enter_step, Step } from "../heap/steps.ts";
import type { Port } from "../state/port.ts";
import { is_detached } from "../state/request.ts";
import type { Blocked, Outcome } from "../transport/op_lists.ts";
import {
  complete_for_dead_peer,
  complete_in_port,
  control_op,
  unlist,
} from "../transport/op_lists.ts";
import { send_fin, send_message, send_signal } from "./message.ts";
import { rendezvous_get, send_fragments, send_rtr } from "./rendezvous.ts";
import { check_key, count_rma, start_rma, transfer_rma, verify } from "./rma_origin.ts";

function queue_of(op: OpRef): number {
  const task = words[op + Op.task];
  const word = words[op + Op.word];
  const is_post =
    task === Task.rma ||
    task === Task.fence ||
    (task === Task.message && (word & Word.kind) <= Kind.atomic);
  return is_post && (word & Word.system) === 0 ? Peer.backlog : Peer.replies;
}

function list_in_queue(op: OpRef, queue: number, place: typeof append): void {
  const peer = peer_of(op);
  place(peer + queue, op);
  enter_step(op, queue === Peer.backlog ? Step.in_backlog : Step.in_replies);
  if (queue === Peer.backlog) words[peer + Peer.backlog_length]++;
}

export function enqueue(port: Port, op: OpRef): void {
  const queue = queue_of(op);
  if (queue === Peer.backlog) port.stats.backlogged++;
  list_in_queue(op, queue, append);
  port.mark_busy(peer_of(op));
}

/** Does an operation's task if nothing is ahead of it. Otherwise says why not. */
export function attempt(port: Port, op: OpRef): Blocked | null {
  const peer = peer_of(op);
  const state = words[peer + Peer.state];
  if (state === PeerState.dead) {
    complete_for_dead_peer(port, op);
    return null;
  }
  if (state !== PeerState.connected || words[peer + queue_of(op)] !== 0) return "backlog";
  return issue(port, peer, op);
}

/** Does a task now, or when its turn comes. With null, the operation has no task just now. */
export function proceed(port: Port, op: OpRef, task: number | null): void {
  if (task === null) return;
  words[op + Op.task] = task;
  if (attempt(port, op) !== null) enqueue(port, op);
}

/** True if anything moved. */
export function drain_queue(port: Port, peer: PeerRef, queue: number): boolean {
  let moved = false;
  for (let op = words[peer + queue] as OpRef; op !== 0; op = words[peer + queue] as OpRef) {
    if (words[peer + Peer.state] !== PeerState.connected) break;
    const before = words[peer + Peer.sent];
    unlist(op);
    if (issue(port, peer, op) !== null) {
      list_in_queue(op, queue, prepend);
      return moved || words[peer + Peer.sent] !== before;
    }
    moved = true;
  }
  return moved;
}

export function send_control(
  port: Port,
  peer: PeerRef,
  kind: number,
  target: number,
  value: number,
): void {
  proceed(port, control_op(peer, kind, target, value), Task.message);
}

function run_task(port: Port, peer: PeerRef, op: OpRef): Outcome {
  const task = words[op + Op.task];
  if ((task <= Task.rma || task === Task.transfer) && is_detached(op))
    return complete_in_port(port, op, Failure.detached);
  if (task <= Task.rma && port.is_sealed && words[op + Op.owner] !== 0)
    return complete_in_port(port, op, Failure.freed);
  switch (task) {
    case Task.message:
      return send_message(port, peer, op);
    case Task.rma:
      return start_rma(port, peer, op);
    case Task.fence:
      return fence(port, peer, op);
    case Task.rendezvous_get:
      return rendezvous_get(port, peer, op);
    case Task.verify:
      return verify(port, peer, op);
    case Task.check_key:
      return check_key(port, peer, op);
    case Task.transfer:
      return transfer_rma(port, peer, op);
    case Task.rtr:
      return send_rtr(port, peer, op);
    case Task.fragments:
      return send_fragments(port, peer, op);
    case Task.signal:
      return send_signal(port, peer, op);
    default:
      return send_fin(port, peer, op);
  }
}

/** A successor that is blocked is queued: its post has begun, and can no longer answer retry. */
function issue(port: Port, peer: PeerRef, op: OpRef): Blocked | null {
  const outcome = run_task(port, peer, op);
  if (typeof outcome !== "number") return outcome;
  proceed(port, op, outcome);
  return null;
}

export function needs_fence(peer: PeerRef): boolean {
  return (
    (words[peer + Peer.backlog] |
      words[peer + Peer.pending_rma] |
      words[peer + Peer.unconfirmed]) !==
    0
  );
}

/** Holds up the backlog until every access before it has finished at the target. */
function fence(port: Port, peer: PeerRef, op: OpRef): Blocked | null {
  if (words[peer + Peer.unconfirmed] !== 0 && words[peer + Peer.replies] === 0) {
    words[peer + Peer.unconfirmed] = 0;
    const ping = control_op(peer, Kind.ping | Word.fin_on_arrival | Word.short_body, 0, 0);
    count_rma(peer, ping);
    proceed(port, ping, Task.message);
  }
  if (words[peer + Peer.pending_rma] > 0 || words[peer + Peer.unconfirmed] !== 0) return "backlog";
  let failure: number = Failure.none;
  // Only a flush has someone to tell.
  if (words[op + Op.owner] !== 0) {
    failure = words[peer + Peer.our_failure];
    words[peer + Peer.our_failure] = Failure.none;
  }
  return complete_in_port(port, op, failure);
}
