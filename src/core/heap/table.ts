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

function bucket_of(table: number, key0: number, key1: number, key2: number, key3: number): number {
  // Neighbouring tags land in neighbouring buckets, which keeps a large table in the cache.
  const rest = Math.imul(
    key0 ^ (key1 << 5) ^ Math.imul(key3 ^ (key2 >>> 10), 0x85ebca6b),
    0x9e3779b1,
  );
  return words[table + BUCKETS] + ((key2 + (rest ^ (rest >>> 15))) & words[table + MASK]);
}

function bucket_for(table: number, record: number): number {
  const key = record + Link.key0;
  return bucket_of(table, words[key], words[key + 1], words[key + 2], words[key + 3]);
}

function has_key(record: number, key0: number, key1: number, key2: number, key3: number): boolean {
  const key = record + Link.key0;
  return (
    words[key + 2] === key2 &&
    words[key + 1] === key1 &&
    words[key] === key0 &&
    words[key + 3] === key3
  );
}

function search(bucket: number, key0: number, key1: number, key2: number, key3: number): number {
  let record = words[bucket];
  while (record !== 0 && !has_key(record, key0, key1, key2, key3))
    record = words[record + Link.chain];
  return record;
}

/** The oldest record with this key, or 0. */
export function find<Ref extends number = number>(
  table: number,
  key0: number,
  key1: number,
  key2: number,
  key3: number,
): Ref {
  return search(bucket_of(table, key0, key1, key2, key3), key0, key1, key2, key3) as Ref;
}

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

export function insert(table: number, record: number): void {
  const key = record + Link.key0;
  const bucket = bucket_for(table, record);
  const first = search(bucket, words[key], words[key + 1], words[key + 2], words[key + 3]);
  if (first !== 0) {
    const last = words[first + Link.same_previous];
    words[record + Link.chain] = NOT_FIRST;
    words[record + Link.same_next] = first;
    words[record + Link.same_previous] = last;
    words[last + Link.same_next] = words[first + Link.same_previous] = record;
    return;
  }
  words[record + Link.same_next] = words[record + Link.same_previous] = record;
  words[record + Link.chain] = words[bucket];
  words[bucket] = record;
  if (++words[table + KEYS] > words[table + MASK]) grow(table);
}

/** As `find` and then `remove`, in one pass. */
export function take<Ref extends number = number>(
  table: number,
  key0: number,
  key1: number,
  key2: number,
  key3: number,
): Ref {
  let place = bucket_of(table, key0, key1, key2, key3);
  for (let record = words[place]; record !== 0; record = words[place]) {
    if (has_key(record, key0, key1, key2, key3)) {
      replace_first(table, place, record);
      return record as Ref;
    }
    place = record + Link.chain;
  }
  return 0 as Ref;
}

/** `place` is the word that names the record in its bucket's chain. */
function replace_first(table: number, place: number, record: number): void {
  const next = words[record + Link.same_next];
  if (next === record) {
    words[place] = words[record + Link.chain];
    words[table + KEYS]--;
    return;
  }
  leave_key(record);
  words[next + Link.chain] = words[record + Link.chain];
  words[place] = next;
}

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
  replace_first(table, place, record);
}
