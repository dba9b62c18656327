// The state of a matching engine: receives that wait for messages, and messages that wait for
// receives. Callers hold the lock of a shared one.

import { invalid, show } from "../base/param.ts";
import { ANY_SOURCE, ANY_TAG, high_half, join_halves, low_half, type Tag } from "../base/tags.ts";
import { blank_record, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { EngineRecord, Link, NONE, Op, Shared } from "../heap/layout.ts";
import { after, append, listed, unlink, unlink_all } from "../heap/list.ts";
import { break_if_orphaned, is_broken, lock, unlock } from "../heap/lock.ts";
import { enter_step, Step } from "../heap/steps.ts";
import {
  all_records,
  close_table,
  find,
  insert,
  insert_as,
  open_table,
  remove,
  set_key,
} from "../heap/table.ts";
import {
  compares_rank,
  compares_tag,
  is_masked,
  keys_match,
  Policy,
  receive_takes,
  Wild,
} from "./match_keys.ts";
import { find_by_wildcard, index_message, unindex_message } from "./wildcard_index.ts";

/** Maps the sender's rank and the tag to a key. A send and a receive match if their keys are equal. */
export type KeyFunction = (rank: number, tag: Tag) => number | bigint | string;

/** A user's own way to keep and find records. */
export interface CustomStore {
  add(record: OpRef, is_receive: boolean): void;
  find(record: OpRef, is_receive: boolean): OpRef;
  remove(record: OpRef): void;
}

export function lacks_key_fn(): Error {
  return invalid("matching_policy", '"custom" needs a matching engine that has a key_fn');
}

/** As `key1` of a custom key; 0 and 1 are the signs of integers. */
const STRING_KEY = 2;
const FEW_STRING_KEYS = 1024;

/** The count of posts wraps. */
const is_older = (receive: OpRef, than: OpRef): boolean =>
  ((words[receive + Op.post_order] - words[than + Op.post_order]) | 0) < 0;

/** `add_receive`, for a receive with no wildcard and the usual policy, in an engine that `is_mapped`. */
export const add_exact_receive = (
  engine: number,
  receive: OpRef,
  rank: number,
  low: number,
  high: number,
): void => {
  enter_step(receive, Step.matching);
  words[receive + Op.post_order] = words[engine + EngineRecord.order]++;
  insert_as(engine + EngineRecord.receive_table, receive, Policy.rank_tag, rank, low, high);
};

export class Matcher {
  readonly record: number;
  shared: boolean;
  /** Its messages are the library's own, and pass those that flow control holds back. */
  system = false;
  /** It is the library's, and what waits in it means nothing to the program. */
  is_internal = false;
  freed = false;
  name = "";
  /** Whether its `null` receives are the program's own. */
  asks_allocator = false;
  custom: CustomStore | null = null;
  key_fn: KeyFunction | undefined = undefined;
  /** What a message says to reach the engine of the same name. */
  id = 0;
  /** The same, with the index of the thread that allocated it. */
  full_id = 0;
  /** Whether it is in use, and keeps all in its tables. Only then may the fast paths use it. */
  is_mapped: boolean;
  private readonly linear: boolean;
  private readonly string_keys = new Map<string, number>();
  private string_key_limit = FEW_STRING_KEYS;
  private next_string_key = 0;

  constructor(record: number, shared: boolean) {
    this.record = record;
    this.shared = shared;
    this.linear = words[record + EngineRecord.linear] !== 0;
    this.is_mapped = !this.linear;
  }

  static create(linear: boolean, shared: boolean): Matcher {
    const record = blank_record();
    words[record + EngineRecord.linear] = Number(linear);
    words[record + Shared.users] = 1;
    open_table(record + EngineRecord.receive_table);
    open_table(record + EngineRecord.unexpected_table);
    return new Matcher(record, shared);
  }

  /** Gives the messages that were left in it. */
  close(): OpRef[] {
    const messages = unlink_all(this.record + EngineRecord.unexpected);
    for (const message of messages) unindex_message(this.record, message);
    close_table(this.record + EngineRecord.receive_table);
    close_table(this.record + EngineRecord.unexpected_table);
    return messages;
  }

  /** False if the engine is shared, and freed or broken. */
  lock(): boolean {
    return !this.shared || lock(this.record);
  }

  unlock(): void {
    if (this.shared) unlock(this.record);
  }

  /** May throw what the key function throws. */
  set_key(record: OpRef, policy: number, rank: number, tag: Tag): void {
    if (policy === Policy.custom) {
      this.set_custom_key(record, rank, tag);
      return;
    }
    let pattern = policy;
    if (compares_rank(policy) && rank === ANY_SOURCE) pattern |= Wild.rank;
    if (compares_tag(policy) && tag === ANY_TAG) pattern |= Wild.tag;
    const by_rank = compares_rank(policy) && rank !== ANY_SOURCE;
    const by_tag = compares_tag(policy) && tag !== ANY_TAG;
    set_key(
      record,
      pattern,
      by_rank ? rank : 0,
      by_tag ? low_half(tag) : 0,
      by_tag ? high_half(tag) : 0,
    );
  }

  private set_custom_key(record: OpRef, rank: number, tag: Tag): void {
    if (this.key_fn === undefined) throw lacks_key_fn();
    const key = this.key_fn(rank, tag);
    if (typeof key === "string") {
      const id = this.string_keys.get(key) ?? this.add_string_key(key);
      set_key(record, Policy.custom, STRING_KEY, low_half(id), high_half(id));
    } else if (
      typeof key === "bigint" ? key >> 64n === 0n || key >> 64n === -1n : Number.isSafeInteger(key)
    ) {
      const bits = BigInt(key);
      set_key(record, Policy.custom, Number(bits < 0n), low_half(bits), high_half(bits));
    } else {
      throw invalid("key_fn", `it gave ${show(key)}; a key is a string or an integer of 64 bits`);
    }
  }

  /** Forgets the keys that nothing waits with, whenever their number has doubled. */
  private add_string_key(key: string): number {
    if (this.string_keys.size >= this.string_key_limit) {
      const keyed = [...this.receives(), ...this.unexpected()].filter(
        (op) => words[op + Link.key0] === Policy.custom && words[op + Link.key1] === STRING_KEY,
      );
      const used = new Set(
        keyed.map((op) => join_halves(words[op + Link.key2], words[op + Link.key3])),
      );
      for (const [text, id] of this.string_keys) if (!used.has(id)) this.string_keys.delete(text);
      this.string_key_limit = 2 * Math.max(keyed.length, FEW_STRING_KEYS);
    }
    this.string_keys.set(key, this.next_string_key);
    return this.next_string_key++;
  }

  /** The oldest receive in the table that takes a message with this key, or 0. */
  find_receive(policy: number, rank: number, low: number, high: number): OpRef {
    return words[this.record + EngineRecord.wildcards] === 0
      ? find<OpRef>(this.record + EngineRecord.receive_table, policy, rank, low, high)
      : this.find_among_wildcards(policy, rank, low, high);
  }

  private find_among_wildcards(policy: number, rank: number, low: number, high: number): OpRef {
    let best: OpRef = NONE;
    for (let wild = 0; wild <= Wild.both; wild += Wild.rank) {
      if (
        wild !== 0 &&
        words[this.record + EngineRecord.receive_counts + (wild >> Wild.shift)] === 0
      )
        continue;
      const any_tag = (wild & Wild.tag) !== 0;
      const other = find<OpRef>(
        this.record + EngineRecord.receive_table,
        policy | wild,
        wild & Wild.rank ? 0 : rank,
        any_tag ? 0 : low,
        any_tag ? 0 : high,
      );
      if (other !== 0 && (best === 0 || is_older(other, best))) best = other;
    }
    const masked = this.find_listed(policy, rank, low, high);
    return masked !== 0 && (best === 0 || is_older(masked, best)) ? masked : best;
  }

  private find_listed(policy: number, rank: number, low: number, high: number): OpRef {
    const head = this.record + EngineRecord.receives;
    let receive = words[head] as OpRef;
    while (receive !== 0 && !receive_takes(receive, policy, rank, low, high))
      receive = after(head, receive);
    return receive;
  }

  receive_for(message: OpRef): OpRef {
    if (this.custom !== null) return this.custom.find(message, false);
    const key = message + Link.key0;
    return this.linear
      ? this.find_listed(words[key], words[key + 1], words[key + 2], words[key + 3])
      : this.find_receive(words[key], words[key + 1], words[key + 2], words[key + 3]);
  }

  has_unexpected(): boolean {
    return words[this.record + EngineRecord.unexpected] !== 0;
  }

  /** The oldest message in the table that a receive with this key takes, or 0. */
  find_unexpected(pattern: number, rank: number, low: number, high: number): OpRef {
    if (!this.has_unexpected()) return NONE;
    return pattern <= Wild.policy
      ? find<OpRef>(this.record + EngineRecord.unexpected_table, pattern, rank, low, high)
      : find_by_wildcard(this.record, pattern, rank, low, high);
  }

  unexpected_for(receive: OpRef): OpRef {
    if (this.custom !== null) return this.custom.find(receive, true);
    const key = receive + Link.key0;
    if (!this.linear && !is_masked(receive))
      return this.find_unexpected(words[key], words[key + 1], words[key + 2], words[key + 3]);
    const head = this.record + EngineRecord.unexpected;
    let message = words[head] as OpRef;
    while (message !== 0 && !keys_match(receive, message)) message = after(head, message);
    return message;
  }

  private is_listed(receive: OpRef): boolean {
    return this.linear || this.custom !== null || is_masked(receive);
  }

  private count_receive(receive: OpRef, change: number): void {
    const wild = words[receive + Link.key0] >> Wild.shift;
    if (wild === 0) return;
    words[this.record + EngineRecord.receive_counts + wild] += change;
    words[this.record + EngineRecord.wildcards] += change;
  }

  add_receive(receive: OpRef): void {
    enter_step(receive, Step.matching);
    words[receive + Op.post_order] = words[this.record + EngineRecord.order]++;
    if (this.is_listed(receive)) {
      words[this.record + EngineRecord.wildcards]++;
      append(this.record + EngineRecord.receives, receive);
      this.custom?.add(receive, true);
      return;
    }
    this.count_receive(receive, 1);
    insert(this.record + EngineRecord.receive_table, receive);
  }

  remove_receive(receive: OpRef): void {
    words[receive + Op.step] = Step.loose;
    if (this.is_listed(receive)) {
      words[this.record + EngineRecord.wildcards]--;
      unlink(this.record + EngineRecord.receives, receive);
      this.custom?.remove(receive);
      return;
    }
    this.count_receive(receive, -1);
    remove(this.record + EngineRecord.receive_table, receive);
  }

  add_unexpected(message: OpRef): void {
    append(this.record + EngineRecord.unexpected, message);
    words[message + Op.arrival_order] = ++words[this.record + EngineRecord.arrivals];
    if (this.custom !== null) this.custom.add(message, false);
    else if (!this.linear) insert(this.record + EngineRecord.unexpected_table, message);
    if (words[this.record + EngineRecord.indexed] !== 0) index_message(this.record, message);
  }

  remove_unexpected(message: OpRef): void {
    unlink(this.record + EngineRecord.unexpected, message);
    if (this.custom !== null) this.custom.remove(message);
    else if (!this.linear) remove(this.record + EngineRecord.unexpected_table, message);
    if (words[this.record + EngineRecord.indexed] !== 0) unindex_message(this.record, message);
  }

  /** Breaks the engine if a dead thread has its lock. One caller then gets its messages. */
  salvage(): OpRef[] {
    break_if_orphaned(this.record);
    const is_first =
      is_broken(this.record) &&
      Atomics.exchange(words, this.record + EngineRecord.salvaged, 1) === 0;
    return is_first ? unlink_all(this.record + EngineRecord.unexpected) : [];
  }

  /** In no order. */
  receives(): OpRef[] {
    return [
      ...listed(this.record + EngineRecord.receives),
      ...all_records(this.record + EngineRecord.receive_table),
    ];
  }

  unexpected(): OpRef[] {
    return listed(this.record + EngineRecord.unexpected);
  }
}
