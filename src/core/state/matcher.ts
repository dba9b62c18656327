// The state of a matching engine: receives that wait for messages, and messages that wait for
// receives. Callers hold the lock of a shared one.

import { Fifo } from "../base/fifo.ts";
import { invalid, show } from "../base/param.ts";
import { ANY_SOURCE, ANY_TAG, high_half, low_half, type Tag } from "../base/tags.ts";
import { blank_record, set_wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { EngineRecord, Link, NONE, Op, Shared } from "../heap/layout.ts";
import { after, append, listed, unlink, unlink_all } from "../heap/list.ts";
import { break_if_orphaned, is_broken, lock, unlock } from "../heap/lock.ts";
import { Step } from "../heap/steps.ts";
import {
  close_table,
  find,
  insert,
  is_empty,
  open_table,
  remove,
  set_key,
  take,
} from "../heap/table.ts";
import { compares_rank, compares_tag, keys_match, Policy, Wild } from "./match_keys.ts";
import type { Request } from "./request.ts";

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

export class Matcher {
  readonly record: number;
  shared: boolean;
  /** Its messages are the library's own, and pass those that flow control holds back. */
  system = false;
  freed = false;
  custom: CustomStore | null = null;
  key_fn: KeyFunction | undefined = undefined;
  /** What a message says to reach the engine of the same name. */
  id = 0;
  /** The same, with the index of the thread that allocated it. */
  full_id = 0;
  /**
   * The newest receives, while they are all simple. Messages mostly come in the order of their
   * receives, and then need no table. Anything else first files these in it.
   */
  readonly latest = new Fifo<Request>();
  private readonly linear: boolean;
  private readonly string_keys = new Map<string, number>();

  constructor(record: number, shared: boolean) {
    this.record = record;
    this.shared = shared;
    this.linear = words[record + EngineRecord.linear] !== 0;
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
    close_table(this.record + EngineRecord.receive_table);
    close_table(this.record + EngineRecord.unexpected_table);
    return unlink_all(this.record + EngineRecord.unexpected);
  }

  /** False if the engine is shared, and freed or broken. */
  lock(): boolean {
    return !this.shared || lock(this.record);
  }

  unlock(): void {
    if (this.shared) unlock(this.record);
  }

  /** Whether `take_receive` can be used. */
  is_fast(): boolean {
    return !this.shared && !this.linear && this.custom === null && !this.freed;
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
      if (!this.string_keys.has(key)) this.string_keys.set(key, this.string_keys.size);
      set_key(record, Policy.custom, 2, this.string_keys.get(key) ?? 0, 0);
    } else if (
      typeof key === "bigint" ? key >> 64n === 0n || key >> 64n === -1n : Number.isSafeInteger(key)
    ) {
      const bits = BigInt(key);
      set_key(record, Policy.custom, Number(bits < 0n), low_half(bits), high_half(bits));
    } else {
      throw invalid("key_fn", `it gave ${show(key)}; a key is a string or an integer of 64 bits`);
    }
  }

  private earliest_receive(policy: number, rank: number, low: number, high: number): OpRef {
    const table = this.record + EngineRecord.receive_table;
    let best = find<OpRef>(table, policy, rank, low, high);
    if (words[this.record + EngineRecord.wildcards] === 0) return best;
    for (let wild: number = Wild.rank; wild <= (Wild.rank | Wild.tag); wild += Wild.rank) {
      const any_tag = (wild & Wild.tag) !== 0;
      const other = find<OpRef>(
        table,
        policy | wild,
        wild & Wild.rank ? 0 : rank,
        any_tag ? 0 : low,
        any_tag ? 0 : high,
      );
      // The order counter wraps.
      if (
        other !== 0 &&
        (best === 0 || ((words[other + Op.post_order] - words[best + Op.post_order]) | 0) < 0)
      )
        best = other;
    }
    return best;
  }

  file_latest(): void {
    while (this.latest.length > 0) {
      const { op, rank, tag, capacity } = this.latest.shift();
      set_key(op, Policy.rank_tag, rank, low_half(tag), high_half(tag));
      set_wide(op + Op.capacity, capacity);
      this.add_mapped_receive(op);
    }
  }

  /** Whether a message would match a receive that is older than the `latest`. */
  has_filed(rank: number, low: number, high: number): boolean {
    return (
      !is_empty(this.record + EngineRecord.receive_table) &&
      this.earliest_receive(Policy.rank_tag, rank, low, high) !== 0
    );
  }

  /** The fast path, for a message that has no record. 0 if no receive waits for it. */
  take_receive(rank: number, low: number, high: number): OpRef {
    this.file_latest();
    if (words[this.record + EngineRecord.wildcards] === 0)
      return take(this.record + EngineRecord.receive_table, Policy.rank_tag, rank, low, high);
    const receive = this.earliest_receive(Policy.rank_tag, rank, low, high);
    if (receive !== 0) this.remove_mapped_receive(receive);
    return receive;
  }

  receive_for(message: OpRef): OpRef {
    this.file_latest();
    if (this.custom !== null) return this.custom.find(message, false);
    if (!this.linear) {
      const key = message + Link.key0;
      return this.earliest_receive(words[key], words[key + 1], words[key + 2], words[key + 3]);
    }
    const head = this.record + EngineRecord.receives;
    let receive = words[head] as OpRef;
    while (receive !== 0 && !keys_match(receive, message)) receive = after(head, receive);
    return receive;
  }

  has_unexpected(): boolean {
    return words[this.record + EngineRecord.unexpected] !== 0;
  }

  unexpected_for(receive: OpRef): OpRef {
    if (this.custom !== null) return this.custom.find(receive, true);
    const key = receive + Link.key0;
    if (!this.linear && words[key] <= Wild.policy) {
      const table = this.record + EngineRecord.unexpected_table;
      return is_empty(table)
        ? NONE
        : find(table, words[key], words[key + 1], words[key + 2], words[key + 3]);
    }
    const head = this.record + EngineRecord.unexpected;
    let message = words[head] as OpRef;
    while (message !== 0 && !keys_match(receive, message)) message = after(head, message);
    return message;
  }

  add_mapped_receive(receive: OpRef): void {
    words[receive + Op.step] = Step.matching;
    words[receive + Op.post_order] = words[this.record + EngineRecord.order]++;
    if (words[receive + Link.key0] > Wild.policy) words[this.record + EngineRecord.wildcards]++;
    insert(this.record + EngineRecord.receive_table, receive);
  }

  private remove_mapped_receive(receive: OpRef): void {
    words[receive + Op.step] = Step.loose;
    if (words[receive + Link.key0] > Wild.policy) words[this.record + EngineRecord.wildcards]--;
    remove(this.record + EngineRecord.receive_table, receive);
  }

  add_receive(receive: OpRef): void {
    this.file_latest();
    if (this.custom !== null) this.custom.add(receive, true);
    else if (this.linear) append(this.record + EngineRecord.receives, receive);
    else this.add_mapped_receive(receive);
    words[receive + Op.step] = Step.matching;
  }

  remove_receive(receive: OpRef): void {
    this.file_latest();
    if (this.custom !== null) this.custom.remove(receive);
    else if (this.linear) unlink(this.record + EngineRecord.receives, receive);
    else this.remove_mapped_receive(receive);
    words[receive + Op.step] = Step.loose;
  }

  add_unexpected(message: OpRef): void {
    append(this.record + EngineRecord.unexpected, message);
    if (this.custom !== null) this.custom.add(message, false);
    else if (!this.linear) insert(this.record + EngineRecord.unexpected_table, message);
  }

  remove_unexpected(message: OpRef): void {
    unlink(this.record + EngineRecord.unexpected, message);
    if (this.custom !== null) this.custom.remove(message);
    else if (!this.linear) remove(this.record + EngineRecord.unexpected_table, message);
  }

  /** Breaks the engine if a dead thread has its lock. One caller then gets its messages. */
  salvage(): OpRef[] {
    break_if_orphaned(this.record);
    const is_first =
      is_broken(this.record) &&
      Atomics.exchange(words, this.record + EngineRecord.salvaged, 1) === 0;
    return is_first ? unlink_all(this.record + EngineRecord.unexpected) : [];
  }

  unexpected(): OpRef[] {
    return listed(this.record + EngineRecord.unexpected);
  }
}
