// The lock of a shared device, and the inbox in which a thread leaves work for the lock's holder.

import { Failure } from "../base/failure.ts";
import { words } from "../heap/heap.ts";
import type { OpRef, ThreadRef } from "../heap/layout.ts";
import { Link, Op, Peer, PortRecord, Task } from "../heap/layout.ts";
import { push, take_all } from "../heap/list.ts";
import { lock, try_lock, unlock, wake, wake_watchers } from "../heap/lock.ts";
import { peer_of } from "../heap/op.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { complete_op } from "../state/request.ts";
import { find_peer } from "../transport/op_lists.ts";
import { proceed } from "./backlog.ts";

export function drain_inbox(port: Port, seal = false): void {
  for (let op = take_all(port.record + PortRecord.inbox, seal), next = op; op !== 0; op = next) {
    next = words[op + Link.next] as OpRef;
    if (peer_of(op) === 0) find_peer(port, op);
    proceed(port, op, words[op + Op.task]);
  }
}

function on_locked(port: Port): true {
  port.held = true;
  // What was handed in earlier must go before anything that this thread posts now.
  if (Atomics.load(words, port.record + PortRecord.inbox) > 0) drain_inbox(port);
  return true;
}

/** False if another thread is in the port, or it is closed. */
export const try_lock_port = (port: Port): boolean =>
  !port.shared || (try_lock(port.record) && on_locked(port));

/** Waits its turn; false if the port is closed. */
export function lock_port(port: Port): boolean {
  return !port.closed && (!port.shared || (lock(port.record, true) && on_locked(port)));
}

export function unlock_port(port: Port): void {
  if (!port.shared) return;
  port.held = false;
  unlock(port.record);
}

/** As `leave`, after a post: this thread may now compute, so a sleeping one must carry on. */
export function unlock_after_post(port: Port): void {
  if (!port.shared) return;
  const unfinished = words[port.record + PortRecord.busy] !== 0 || port.has_pending();
  unlock_port(port);
  if (unfinished) wake_watchers(port.record);
}

/** Runs `work` under a port's lock. Undefined if the port is closed. */
export function with_lock<T>(port: Port, work: () => T): T | undefined {
  if (port.held) return work();
  if (!lock_port(port)) return undefined;
  try {
    return work();
  } finally {
    unlock_after_post(port);
  }
}

/** Leaves an operation for whoever locks the port next. False if nobody will. */
export function push_to_inbox(port_record: number, op: OpRef): boolean {
  if (port_record === 0 || !push(port_record + PortRecord.inbox, op)) return false;
  wake(words[port_record + PortRecord.owner] as ThreadRef);
  wake_watchers(port_record);
  return true;
}

/** Has the port of an operation's peer do a task, from a thread that may not hold its lock. */
export function proceed_from_outside(op: OpRef, task: number): void {
  const record = words[peer_of(op) + Peer.port] as OpRef;
  const port = thread_ports.all.find((candidate) => candidate.record === record);
  if (port !== undefined && (!port.shared || port.held)) {
    proceed(port, op, task);
    return;
  }
  words[op + Op.task] = task;
  if (!push_to_inbox(record, op)) {
    if (task !== Task.fin) words[op + Op.failure] = Failure.freed;
    complete_op(op);
  } else if (port !== undefined && try_lock_port(port)) {
    unlock_after_post(port);
  }
}
