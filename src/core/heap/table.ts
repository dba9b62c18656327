// A hash table of records by their four key words. Records with one key form a queue, and only
// its first is chained in the bucket, so a crowded key does not slow down the others.
import { give_block, take_block, words } from "./heap.ts";
import type { OpRef } from "./layout.ts";
import { Link } from "./layout.ts";

const BUCKETS = 0;
const MASK = 1;
const KEYS = 2;
const FIRST_LENGTH = 64;
const NOT_FIRST = -1;

export function open_table(table: number): void {
  const buckets = take_block(FIRST_LENGTH);
  words[table + BUCKETS] = buckets;
  words[table + MASK] = FIRST_LENGTH - 1;
}

export function close_table(table: number): void {
  give_block(words[table + BUCKETS], words[table + MASK] + 1);
}

export const is_empty = (table: number): boolean => words[table + KEYS] === 0;

const bucket_of = (
  table: number,
  key0: number,
  key1: number,
  key2: number,
  key3: number,
): number => {
  // Neighbouring tags land in neighbouring buckets, which keeps a large table in the cache.
  const rest = Math.imul(
    key0 ^ (key1 << 5) ^ Math.imul(key3 ^ (key2 >>> 10), 0x85ebca6b),
    0x9e3779b1,
  );
  return words[table + BUCKETS] + ((key2 + (rest ^ (rest >>> 15))) & words[table + MASK]);
};

function bucket_for(table: number, record: number): number {
  const key = record + Link.key0;
  return bucket_of(table, words[key], words[key + 1], words[key + 2], words[key + 3]);
}

/** The word that names the oldest record with this key; else the one, holding 0, that ends its bucket. */
export const place_of = (
  table: number,
  key0: number,
  key1: number,
  key2: number,
  key3: number,
): number => {
  const heap = words;
  let place = bucket_of(table, key0, key1, key2, key3);
  for (let record = heap[place]; record !== 0; record = heap[place]) {
    const key = record + Link.key0;
    if (
      heap[key + 2] === key2 &&
      heap[key + 1] === key1 &&
      heap[key] === key0 &&
      heap[key + 3] === key3
    )
      break;
    place = record + Link.chain;
  }
  return place;
};

/** The oldest record with this key, or 0. */
export const find = <Ref extends number = number>(
  table: number,
  key0: number,
  key1: number,
  key2: number,
  key3: number,
): Ref => words[place_of(table, key0, key1, key2, key3)] as Ref;

export function set_key(
  record: number,
  key0: number,
  key1: number,
  key2: number,
  key3: number,
): void {
  words[record + Link.key0] = key0;
  words[record + Link.key1] = key1;
  words[record + Link.key2] = key2;
  words[record + Link.key3] = key3;
}

/** The oldest record of every key. */
export function firsts(table: number): number[] {
  const records = [];
  for (let index = 0; index <= words[table + MASK]; index++) {
    const first = words[words[table + BUCKETS] + index];
    for (let record = first; record !== 0; record = words[record + Link.chain])
      records.push(record);
  }
  return records;
}

export function all_records(table: number): OpRef[] {
  const records = [];
  for (const first of is_empty(table) ? [] : firsts(table)) {
    records.push(first);
    for (
      let next = words[first + Link.same_next];
      next !== first;
      next = words[next + Link.same_next]
    )
      records.push(next);
  }
  return records as OpRef[];
}

function grow(table: number): void {
  const records = firsts(table);
  const length = (words[table + MASK] + 1) * 4;
  const buckets = take_block(length);
  close_table(table);
  words[table + BUCKETS] = buckets;
  words[table + MASK] = length - 1;
  for (const record of records) {
    const bucket = bucket_for(table, record);
    words[record + Link.chain] = words[bucket];
    words[bucket] = record;
  }
}

function join_key(first: number, record: number): void {
  const last = words[first + Link.same_previous];
  words[record + Link.chain] = NOT_FIRST;
  words[record + Link.same_next] = first;
  words[record + Link.same_previous] = last;
  words[last + Link.same_next] = words[first + Link.same_previous] = record;
}

/** Gives a record its key, and inserts it. */
export const insert_as = (
  table: number,
  record: number,
  key0: number,
  key1: number,
  key2: number,
  key3: number,
): void => {
  const place = place_of(table, key0, key1, key2, key3);
  const heap = words;
  heap[record + Link.key0] = key0;
  heap[record + Link.key1] = key1;
  heap[record + Link.key2] = key2;
  heap[record + Link.key3] = key3;
  if (heap[place] !== 0) {
    join_key(heap[place], record);
    return;
  }
  heap[record + Link.same_next] = heap[record + Link.same_previous] = heap[place] = record;
  heap[record + Link.chain] = 0;
  if (++heap[table + KEYS] > heap[table + MASK]) grow(table);
};

export function insert(table: number, record: number): void {
  const key = record + Link.key0;
  insert_as(table, record, words[key], words[key + 1], words[key + 2], words[key + 3]);
}

function pass_place_on(place: number, record: number): void {
  const next = words[record + Link.same_next];
  leave_key(record);
  words[next + Link.chain] = words[record + Link.chain];
  words[place] = next;
}

/** Removes the record that `place_of` has found. */
export const remove_at = (table: number, place: number, record: number): void => {
  const heap = words;
  if (heap[record + Link.same_next] !== record) {
    pass_place_on(place, record);
    return;
  }
  heap[place] = heap[record + Link.chain];
  heap[table + KEYS]--;
};

function leave_key(record: number): void {
  const next = words[record + Link.same_next];
  const previous = words[record + Link.same_previous];
  words[previous + Link.same_next] = next;
  words[next + Link.same_previous] = previous;
}

export function remove(table: number, record: number): void {
  if (words[record + Link.chain] === NOT_FIRST) {
    leave_key(record);
    return;
  }
  let place = bucket_for(table, record);
  while (words[place] !== record) place = words[place] + Link.chain;
  remove_at(table, place, record);
}
