// Lists of records. `head` is the index of the word that names the first.

import { ASSERTING, assert } from "../base/assert.ts";
import { see_heap, words } from "./heap.ts";
import type { OpRef } from "./layout.ts";
import { Link } from "./layout.ts";

/** Only kept up with assertions on. */
export const is_listed = (record: number): boolean => words[record + Link.previous] !== 0;

export function append(head: number, record: number): void {
  if (ASSERTING) assert(!is_listed(record), "a record is in one list at a time");
  const first = words[head];
  if (first === 0) {
    words[head] = words[record + Link.next] = words[record + Link.previous] = record;
    return;
  }
  const last = words[first + Link.previous];
  words[record + Link.next] = first;
  words[record + Link.previous] = last;
  words[last + Link.next] = words[first + Link.previous] = record;
}

export function prepend(head: number, record: number): void {
  append(head, record);
  words[head] = record;
}

export function unlink(head: number, record: number): void {
  if (ASSERTING) assert(is_listed(record) && words[head] !== 0, "only a listed record is unlinked");
  const next = words[record + Link.next];
  const previous = words[record + Link.previous];
  words[previous + Link.next] = next;
  words[next + Link.previous] = previous;
  if (words[head] === record) words[head] = next === record ? 0 : next;
  if (ASSERTING) words[record + Link.previous] = 0;
}

/** The record after this one, or 0 at the end. */
export function after<Ref extends number>(head: number, record: Ref): Ref {
  const next = words[record + Link.next];
  return (next === words[head] ? 0 : next) as Ref;
}

export function listed<Ref extends number = OpRef>(head: number): Ref[] {
  const records = [];
  for (let record = words[head]; record !== 0; record = after(head, record)) records.push(record);
  return records as Ref[];
}

/** Empties a list, and gives its records. */
export function unlink_all(head: number): OpRef[] {
  const records = listed(head);
  for (const record of records) unlink(head, record);
  return records;
}

const SEALED = -1;

/** Adds to a stack that any thread may add to without a lock. False if it is sealed. */
export function push(top: number, record: OpRef): boolean {
  for (;;) {
    const below = Atomics.load(words, top);
    if (below === SEALED) return false;
    words[record + Link.next] = below;
    if (Atomics.compareExchange(words, top, below, record) === below) return true;
  }
}

/** Empties such a stack, and gives its oldest record; the rest follow by `next`. */
export function take_all(top: number, seal = false): OpRef {
  let newest = Atomics.exchange(words, top, seal ? SEALED : 0);
  see_heap();
  let oldest = 0;
  while (newest > 0) {
    const below = words[newest + Link.next];
    words[newest + Link.next] = oldest;
    oldest = newest;
    newest = below;
  }
  return oldest as OpRef;
}
