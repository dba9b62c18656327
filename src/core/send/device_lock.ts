// The lock of a shared device, and the inbox in which a thread leaves work for the lock's holder.

import { Failure } from "../base/failure.ts";
import { words } from "../heap/heap.ts";
import { Link, Op, Peer, PortRecord, Task } from "../heap/layout.ts";
import { push, take_all } from "../heap/list.ts";
import { lock, try_lock, unlock, wake, wake_watchers } from "../heap/lock.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { finish } from "../state/request.ts";
import { find_peer } from "../transport/op_lists.ts";
import { proceed } from "./backlog.ts";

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
  const port = thread_ports.all.find((candidate) => candidate.record === record);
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
