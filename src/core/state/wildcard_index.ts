// Finds unexpected messages for receives with wildcards, in constant time. Mostly the oldest message
// is the one. When it is not, all messages get a second entry in the table, under the key that such a
// receive has, until none is left.

import { blank_record, give_record, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { EngineRecord, IndexEntry, Link, NONE, Op } from "../heap/layout.ts";
import { listed } from "../heap/list.ts";
import { find, insert, remove, set_key } from "../heap/table.ts";
import { key_takes, Wild } from "./match_keys.ts";

const bit_of = (wild: number): number => 1 << (wild >> Wild.shift);

function add_entry(engine: number, message: OpRef, wild: number): void {
  const entry = blank_record();
  const key = message + Link.key0;
  const [low, high] = wild & Wild.tag ? [0, 0] : [words[key + 2], words[key + 3]];
  set_key(entry, words[key] | wild, wild & Wild.rank ? 0 : words[key + 1], low, high);
  words[entry + IndexEntry.message] = message;
  words[entry + IndexEntry.sibling] = words[message + Op.index_entry];
  words[message + Op.index_entry] = entry;
  insert(engine + EngineRecord.unexpected_table, entry);
}

export function index_message(engine: number, message: OpRef): void {
  for (let wild: number = Wild.rank; wild <= Wild.both; wild += Wild.rank)
    if (words[engine + EngineRecord.indexed] & bit_of(wild)) add_entry(engine, message, wild);
}

/** For a message that has left the list. */
export function unindex_message(engine: number, message: OpRef): void {
  for (let entry = words[message + Op.index_entry]; entry !== 0; ) {
    const sibling = words[entry + IndexEntry.sibling];
    remove(engine + EngineRecord.unexpected_table, entry);
    give_record(entry);
    entry = sibling;
  }
  words[message + Op.index_entry] = 0;
  if (words[engine + EngineRecord.unexpected] === 0) words[engine + EngineRecord.indexed] = 0;
}

/** The engine must have an unexpected message. */
export function find_by_wildcard(
  engine: number,
  pattern: number,
  rank: number,
  low: number,
  high: number,
): OpRef {
  const oldest = words[engine + EngineRecord.unexpected] as OpRef;
  if (key_takes(pattern, rank, low, high, oldest)) return oldest;
  const wild = pattern & Wild.both;
  if ((words[engine + EngineRecord.indexed] & bit_of(wild)) === 0) {
    words[engine + EngineRecord.indexed] |= bit_of(wild);
    for (const message of listed(engine + EngineRecord.unexpected))
      add_entry(engine, message, wild);
  }
  const entry = find(engine + EngineRecord.unexpected_table, pattern, rank, low, high);
  return entry === 0 ? NONE : (words[entry + IndexEntry.message] as OpRef);
}
