// The locks of shared resources. A lock word holds its holder's thread record.
import { native } from "../../../ffi/base.ts";
import { Failure } from "../base/failure.ts";
import { see_heap, words } from "./heap.ts";
import type { ThreadRef } from "./layout.ts";
import { Shared, State, ThreadRecord } from "./layout.ts";
import { here } from "./thread.ts";

const SPINS_BEFORE_YIELD = 200;

export function is_open(resource: number): boolean {
  return words[resource + Shared.state] === State.open;
}

export function is_broken(resource: number): boolean {
  return words[resource + Shared.state] === State.broken;
}

/** Why operations fail on a resource that is no longer open. */
export function closing_failure(resource: number): number {
  return is_broken(resource) ? Failure.thread_died : Failure.freed;
}

export function is_alive(thread: ThreadRef): boolean {
  return Atomics.load(words, thread + ThreadRecord.alive) !== 0;
}

export function unlock(resource: number): void {
  Atomics.store(words, resource + Shared.lock, 0);
}

/** False if another thread holds the lock, or the resource is no longer open. */
export function try_lock(resource: number): boolean {
  if (Atomics.load(words, resource + Shared.lock) !== 0) return false;
  if (Atomics.compareExchange(words, resource + Shared.lock, 0, here.lock_id) !== 0) return false;
  see_heap();
  if (is_open(resource)) return true;
  unlock(resource);
  return false;
}

/** Marks a resource as broken if its lock's holder has died, perhaps halfway through a change. */
export function break_if_orphaned(resource: number): void {
  const holder = Atomics.load(words, resource + Shared.lock) as ThreadRef;
  see_heap();
  if (holder > 0 && !is_alive(holder) && Atomics.load(words, resource + Shared.lock) === holder) {
    Atomics.compareExchange(words, resource + Shared.state, State.open, State.broken);
  }
}

/**
 * Waits for the lock; false if the resource is no longer open. A dying thread breaks its devices
 * itself, as their endpoints must be closed, so they pass `self_breaking`.
 */
export function lock(resource: number, self_breaking = false): boolean {
  for (let spins = 0; !try_lock(resource); spins++) {
    if (Atomics.load(words, resource + Shared.state) !== State.open) return false;
    if (spins < SPINS_BEFORE_YIELD) continue;
    if (!self_breaking) break_if_orphaned(resource);
    native.thread_yield();
  }
  return true;
}

/** Asks to be woken by the next change to a resource. Look at the resource again afterwards. */
export function watch(resource: number): void {
  Atomics.store(words, resource + Shared.watched, 1);
}

export function wake_watchers(resource: number): void {
  if (Atomics.load(words, resource + Shared.watched) === 0) return;
  Atomics.store(words, resource + Shared.watched, 0);
  native.thread_wake(0);
}

export function wake(thread: ThreadRef): void {
  if (Atomics.load(words, thread + ThreadRecord.sleeping) !== 0) native.thread_wake(thread);
}

/** Counts one more thread as a user of a resource, unless the last has left already. */
export function add_user(resource: number): boolean {
  if (!lock(resource)) return false;
  words[resource + Shared.users]++;
  unlock(resource);
  return true;
}

/** True for the last user, who must then clean up. The record itself stays, for late handles. */
export function drop_user(resource: number): boolean {
  if (!lock(resource)) return false;
  const last = --words[resource + Shared.users] === 0;
  if (last) Atomics.store(words, resource + Shared.state, State.freed);
  unlock(resource);
  return last;
}
