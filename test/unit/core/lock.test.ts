import { beforeAll, beforeEach, expect, test } from "vitest";
import { Failure } from "../../../src/core/base/failure.ts";
import * as heap from "../../../src/core/heap/heap.ts";
import { Shared, State, ThreadRecord } from "../../../src/core/heap/layout.ts";
import * as locks from "../../../src/core/heap/lock.ts";
import { here } from "../../../src/core/heap/thread.ts";
import { in_thread } from "./kit.ts";

let resource = 0;

function new_thread() {
  const thread = heap.blank_record();
  heap.words[thread + ThreadRecord.alive] = 1;
  return thread;
}

/** Takes the lock in the name of another thread, and gives that thread's record. */
function held_by_another() {
  const [own, other] = [here.lock_id, new_thread()];
  here.lock_id = other;
  expect(locks.try_lock(resource)).toBe(true);
  here.lock_id = own;
  return other;
}

beforeAll(() => {
  heap.open_heap();
  here.lock_id = new_thread();
});

beforeEach(() => {
  resource = heap.blank_record();
});

test("a lock has one holder, and is free again after it", () => {
  held_by_another();
  expect(locks.try_lock(resource)).toBe(false);
  locks.unlock(resource);
  expect([locks.try_lock(resource), locks.try_lock(resource)]).toEqual([true, false]);
});

test("threads that count under the lock lose nothing", async () => {
  const [gate, word] = [new Int32Array(new SharedArrayBuffer(8)), heap.blank_record()];
  const counting = [0, 1, 2].map(() => in_thread("count", gate, 3, resource, word, 30_000));
  expect(await Promise.all(counting)).toEqual([true, true, true]);
  expect(heap.words[word]).toBe(90_000);
});

test("a holder that lives is waited for, and breaks nothing", async () => {
  held_by_another();
  locks.break_if_orphaned(resource);
  const unlocking = in_thread("store_later", resource + Shared.lock, 0);
  expect([locks.lock(resource), locks.is_open(resource)]).toEqual([true, true]);
  expect(heap.words[resource + Shared.lock]).toBe(here.lock_id);
  await unlocking;
});

test("a holder that dies breaks the resource, which ends the wait", async () => {
  const dying = in_thread("store_later", held_by_another() + ThreadRecord.alive, 0);
  expect([locks.lock(resource), locks.is_broken(resource)]).toEqual([false, true]);
  expect(locks.closing_failure(resource)).toBe(Failure.thread_died);
  expect([locks.add_user(resource), locks.drop_user(resource)]).toEqual([false, false]);
  await dying;
});

test("a resource that its dying holder closes itself is left to it", async () => {
  heap.words[held_by_another() + ThreadRecord.alive] = 0;
  const closing = in_thread("store_later", resource + Shared.state, State.freed);
  expect([locks.lock(resource, true), locks.is_broken(resource)]).toEqual([false, false]);
  await closing;
});

test("the last user frees a resource, which nobody can then lock or use", () => {
  expect([0, 1].map(() => locks.add_user(resource))).toEqual([true, true]);
  expect([locks.drop_user(resource), locks.is_open(resource)]).toEqual([false, true]);
  expect([locks.drop_user(resource), locks.is_open(resource)]).toEqual([true, false]);
  expect(locks.closing_failure(resource)).toBe(Failure.freed);
  for (const use of [locks.try_lock, locks.lock, locks.add_user, locks.drop_user])
    expect(use(resource)).toBe(false);
  expect(heap.words[resource + Shared.lock]).toBe(0);
});
