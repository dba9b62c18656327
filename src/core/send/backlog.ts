// Each peer has two queues of what cannot go yet. The backlog keeps posts in order and waits for
// credit. Replies never wait behind it, so two ranks that flood each other cannot deadlock.
import { native } from "../../../ffi/base.ts";
import { Failure } from "../base/failure.ts";
import type { RetryReason } from "../base/status.ts";
import { Kind, Word } from "../base/wire.ts";
import { blank_op, set_wide, wide, words } from "../heap/heap.ts";
import { Flag, Link, Op, Peer, PeerState, PortRecord, Step, Task } from "../heap/layout.ts";
import { append, prepend, push, take_all, unlink } from "../heap/list.ts";
import { lock, try_lock, unlock, wake, wake_watchers } from "../heap/lock.ts";
import { has, mark } from "../heap/op.ts";
import { here } from "../heap/thread.ts";
import type { Port } from "../state/port.ts";
import { finish } from "../state/request.ts";
import { settle_claim } from "../transport/cancel_token.ts";
import { issue } from "./eager.ts";

export type Blocked = Exclude<RetryReason, "empty">;

/** Ends an operation that is in no list, under its port's lock. */
export function conclude(port: Port, op: number, failure: number = Failure.none): void {
  const peer = words[op + Op.peer];
  if (failure !== Failure.none) words[op + Op.failure] = failure;
  const registration = wide(op + Op.registration);
  if (registration !== 0) native.region_deregister(wide(peer + Peer.endpoint), registration);
  if (has(op, Flag.counted)) words[peer + Peer.accesses]--;
  settle_claim(port, op);
  if (!has(op, Flag.in_line)) {
    finish(op);
    return;
  }
  words[op + Op.step] = Step.loose;
  mark(op, Flag.ready);
  port.mark_busy(peer);
}

/** Ends an operation whose peer is dead. One that only had to acknowledge has all its data. */
export function conclude_orphan(port: Port, op: number): void {
  const has_data = words[op + Op.task] === Task.acknowledge;
  conclude(port, op, has_data ? Failure.none : words[words[op + Op.peer] + Peer.failure]);
}

export function fly(op: number, step: number): void {
  words[op + Op.step] = step;
  append(words[op + Op.peer] + Peer.flights, op);
}

/** Takes an operation out of whichever of its peer's lists it is in. */
export function unlist(op: number): void {
  const peer = words[op + Op.peer];
  const step = words[op + Op.step];
  if (step === Step.in_backlog) words[peer + Peer.backlog_length]--;
  const list =
    step === Step.in_backlog
      ? Peer.backlog
      : step === Step.in_replies
        ? Peer.replies
        : Peer.flights;
  unlink(peer + list, op);
  words[op + Op.step] = Step.loose;
}

function lane_of(op: number): number {
  const task = words[op + Op.task];
  const word = words[op + Op.word];
  const is_post =
    task === Task.access ||
    task === Task.fence ||
    (task === Task.message && (word & Word.kind) <= Kind.atomic);
  return is_post && (word & Word.system) === 0 ? Peer.backlog : Peer.replies;
}

function list_in_lane(op: number, lane: number, place: typeof append): void {
  const peer = words[op + Op.peer];
  place(peer + lane, op);
  words[op + Op.step] = lane === Peer.backlog ? Step.in_backlog : Step.in_replies;
  if (lane === Peer.backlog) words[peer + Peer.backlog_length]++;
}

export function enqueue(port: Port, op: number): void {
  const lane = lane_of(op);
  if (lane === Peer.backlog) port.stats.backlogged++;
  list_in_lane(op, lane, append);
  port.mark_busy(words[op + Op.peer]);
}

/** Does an operation's task if nothing is ahead of it. Otherwise says why not. */
export function attempt(port: Port, op: number): Blocked | null {
  const peer = words[op + Op.peer];
  const state = words[peer + Peer.state];
  if (state === PeerState.dead) {
    conclude_orphan(port, op);
    return null;
  }
  if (state !== PeerState.connected || words[peer + lane_of(op)] !== 0) return "backlog";
  return issue(port, peer, op);
}

/** Does a task now, or when its turn comes. */
export function proceed(port: Port, op: number, task: number): void {
  words[op + Op.task] = task;
  if (attempt(port, op) !== null) enqueue(port, op);
}

/** True if anything moved. */
export function drain_lane(port: Port, peer: number, lane: number): boolean {
  let moved = false;
  for (let op = words[peer + lane]; op !== 0; op = words[peer + lane]) {
    if (words[peer + Peer.state] !== PeerState.connected) break;
    const before = words[peer + Peer.sent];
    unlist(op);
    if (issue(port, peer, op) !== null) {
      list_in_lane(op, lane, prepend);
      return moved || words[peer + Peer.sent] !== before;
    }
    moved = true;
  }
  return moved;
}

/** An operation of the library's own that sends a message of no data. */
export function control_op(peer: number, kind: number, target: number, value: number): number {
  const op = blank_op();
  words[op + Op.peer] = peer;
  words[op + Op.word] = kind;
  words[op + Op.target] = target;
  words[op + Op.tag_low] = value;
  set_wide(op + Op.size, 0);
  return op;
}

export function send_control(
  port: Port,
  peer: number,
  kind: number,
  target: number,
  value: number,
): void {
  proceed(port, control_op(peer, kind, target, value), Task.message);
}

export function find_peer(port: Port, op: number): number {
  const peer = port.peer(words[op + Op.rank], words[op + Op.thread], words[op + Op.uid]);
  words[op + Op.peer] = peer;
  words[peer + Peer.active] = 1;
  return peer;
}

export function drain_inbox(port: Port, seal = false): void {
  for (let op = take_all(port.record + PortRecord.inbox, seal), next = 0; op !== 0; op = next) {
    next = words[op + Link.next];
    if (words[op + Op.peer] === 0) find_peer(port, op);
    proceed(port, op, words[op + Op.task]);
  }
}

function entered(port: Port): true {
  port.held = true;
  // What was handed in earlier must go before anything that this thread posts now.
  if (Atomics.load(words, port.record + PortRecord.inbox) > 0) drain_inbox(port);
  return true;
}

/** False if another thread is in the port, or it is closed. */
export const enter = (port: Port): boolean =>
  !port.shared || (try_lock(port.record) && entered(port));

/** Waits its turn; false if the port is closed. */
export function enter_surely(port: Port): boolean {
  return !port.closed && (!port.shared || (lock(port.record, true) && entered(port)));
}

export function leave(port: Port): void {
  if (!port.shared) return;
  port.held = false;
  unlock(port.record);
}

/** As `leave`, after a post: this thread may now compute, so a sleeping one must carry on. */
export function leave_work(port: Port): void {
  if (!port.shared) return;
  const unfinished = words[port.record + PortRecord.busy] !== 0 || port.has_pending();
  leave(port);
  if (unfinished) wake_watchers(port.record);
}

/** Runs `work` inside a port. Undefined if the port is closed. */
export function inside<T>(port: Port, work: () => T): T | undefined {
  if (port.held) return work();
  if (!enter_surely(port)) return undefined;
  try {
    return work();
  } finally {
    leave_work(port);
  }
}

/** Leaves an operation for whoever enters the port next. False if nobody will. */
export function hand_in(port_record: number, op: number): boolean {
  if (port_record === 0 || !push(port_record + PortRecord.inbox, op)) return false;
  wake(words[port_record + PortRecord.owner]);
  wake_watchers(port_record);
  return true;
}

/** Has the port of an operation's peer do a task, from a thread that may not be inside it. */
export function hand_over(op: number, task: number): void {
  const record = words[words[op + Op.peer] + Peer.port];
  const port = here.ports.find((candidate) => candidate.record === record);
  if (port !== undefined && (!port.shared || port.held)) {
    proceed(port, op, task);
    return;
  }
  words[op + Op.task] = task;
  if (!hand_in(record, op)) {
    if (task !== Task.acknowledge) words[op + Op.failure] = Failure.freed;
    finish(op);
  } else if (port !== undefined && enter(port)) {
    leave_work(port);
  }
}
