// The records of devices, engines and operations live in native memory that every thread can see.
// So one implementation serves shared and unshared resources, and messages make no garbage.
import { adapter } from "../../../ffi/adapter.ts";
import { load_base, native } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { ASSERTING, assert } from "../base/assert.ts";
import type { OpRef } from "./layout.ts";
import { Link, Op, RECORD_WORDS, Root } from "./layout.ts";

export let words = new Int32Array(0);
let doubles = new Float64Array(0);
let base = 0;

const FIRST_VIEW_WORDS = 2 ** 18;
const MAX_VIEW_WORDS = 2 ** 29 - RECORD_WORDS;
const BATCH = 64;

/** With assertions on, a free record has this in `Link.chain`. */
const FREED = 0x7ffffff1;

let spare = 0;
let spare_count = 0;

// A view of the whole heap would count as 2 GiB of garbage-collected memory, and collections would
// all but stop. So the views grow with the heap.
function widen_views(needed: number): void {
  let length = FIRST_VIEW_WORDS;
  while (length < needed) length *= 2;
  const memory = adapter().wrap(base, Math.min(length, MAX_VIEW_WORDS) * 4);
  words = new Int32Array(memory);
  doubles = new Float64Array(memory);
}

/** Call on getting records from another thread, which may have grown the heap. */
export function see_heap(): void {
  if (words[Root.top] > words.length) widen_views(words[Root.top]);
}

export function open_heap(): void {
  if (base !== 0) return;
  load_base();
  base = native.heap_open();
  if (base === 0) {
    throw new LciError("LCI_LIMIT", "cannot reserve 2 GiB of address space; raise `ulimit -v`");
  }
  widen_views(0);
  see_heap();
}

export const wide = (index: number): number => doubles[index >> 1];

export function set_wide(index: number, value: number): void {
  doubles[index >> 1] = value;
}

export function address_of(index: number): number {
  return base + index * 4;
}

/** Whether a number from outside could be a record at all. */
export function is_record(index: number): boolean {
  return index > 0 && index % RECORD_WORDS === 0 && index < Math.min(words[Root.top], words.length);
}

/** A zeroed block. `length` is a power of two, and at least a record. */
export function take_block(length: number): number {
  const block = native.heap_take(length);
  if (block === 0) {
    throw new LciError("LCI_LIMIT", "the process has 8 million operations pending; finish some");
  }
  see_heap();
  return block;
}

export function give_block(block: number, length: number): void {
  native.heap_give(block, length);
}

// Spare records pass between threads as whole batches, linked by `previous`.
function share_batches(first: number): void {
  let last = first;
  while (words[last + Link.previous] !== 0) last = words[last + Link.previous];
  for (;;) {
    const top = Atomics.load(words, Root.spare_records);
    words[last + Link.previous] = top;
    if (Atomics.compareExchange(words, Root.spare_records, top, first) === top) return;
  }
}

let batches = 0;

function refill(): void {
  // Taking all batches at once avoids the ABA problem of popping one.
  if (batches === 0) batches = Atomics.exchange(words, Root.spare_records, 0);
  see_heap();
  if (batches !== 0) {
    spare = batches;
    batches = words[spare + Link.previous];
    return;
  }
  spare = take_block(BATCH * RECORD_WORDS);
  for (let i = 0; i < BATCH - 1; i++)
    words[spare + i * RECORD_WORDS] = spare + (i + 1) * RECORD_WORDS;
}

/** A record with whatever its last use left in it. */
function take_record(): number {
  if (spare === 0) refill();
  const record = spare;
  spare = words[record + Link.next];
  if (spare_count > 0) spare_count--;
  if (ASSERTING) words[record + Link.chain] = words[record + Link.previous] = 0;
  return record;
}

export function clear_words(from: number, to: number): void {
  for (let index = from >> 1; index < to >> 1; index++) doubles[index] = 0;
}

export function blank_op(): OpRef {
  const op = take_record();
  clear_words(op + Op.owner, op + Op.inline);
  return op as OpRef;
}

export function blank_record<Ref extends number = number>(): Ref {
  const record = take_record();
  clear_words(record, record + RECORD_WORDS);
  return record as Ref;
}

function share_spare(): void {
  words[spare + Link.previous] = 0;
  share_batches(spare);
  spare = 0;
  spare_count = 0;
}

export function give_record(record: number): void {
  if (ASSERTING) {
    assert(is_record(record) && words[record + Link.chain] !== FREED, "a record is freed once");
    words[record + Link.chain] = FREED;
  }
  // A thread that only frees, as the reader of a shared queue does, must not hoard.
  if (spare_count === 64 * BATCH) share_spare();
  words[record + Link.next] = spare;
  spare = record;
  spare_count++;
}

/** For a thread that is done with the library. */
export function share_all_records(): void {
  if (spare !== 0) share_spare();
  if (batches !== 0) share_batches(batches);
  batches = 0;
}
