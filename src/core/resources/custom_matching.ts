// Lets a user's engine keep entries as objects, while the library deals in records.

import { invalid } from "../base/param.ts";
import { ANY_SOURCE, ANY_TAG, join_halves, type Tag } from "../base/tags.ts";
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Link, NONE, Op } from "../heap/layout.ts";
import { type MatchingPolicy, POLICIES, Wild } from "../state/match_keys.ts";
import type { CustomStore } from "../state/matcher.ts";
import { thrown } from "../state/sink.ts";

/** A posted receive, or a message that has arrived, as a matching engine sees it. */
export interface MatchEntry {
  readonly side: "receive" | "message";
  readonly policy: MatchingPolicy;
  /** What the policy compares, or a wildcard; 0 where it compares nothing. */
  readonly rank: number;
  readonly tag: Tag;
  /** For a receive with `.tag_mask()`: the bits that count. Its `tag` has no others. */
  readonly tag_mask?: Tag | undefined;
  /** Whether the two match by the usual rules. */
  matches(other: MatchEntry): boolean;
}

export interface EntryStore {
  add(entry: MatchEntry): void;
  find(entry: MatchEntry): MatchEntry | null | undefined;
  remove(entry: MatchEntry): void;
}

class Entry implements MatchEntry {
  readonly side: "receive" | "message";
  readonly policy: MatchingPolicy;
  readonly rank: number;
  readonly tag: Tag;
  readonly tag_mask: Tag | undefined;
  readonly record: OpRef;

  constructor(record: OpRef, is_receive: boolean) {
    const pattern = words[record + Link.key0];
    this.side = is_receive ? "receive" : "message";
    this.policy = POLICIES[pattern & Wild.policy];
    this.rank = pattern & Wild.rank ? ANY_SOURCE : words[record + Link.key1];
    this.tag =
      pattern & Wild.tag
        ? ANY_TAG
        : join_halves(words[record + Link.key2], words[record + Link.key3]);
    this.tag_mask =
      pattern & Wild.masked
        ? join_halves(words[record + Op.tag_mask], words[record + Op.tag_mask + 1])
        : undefined;
    this.record = record;
  }

  matches(other: MatchEntry): boolean {
    const mask = this.tag_mask ?? other.tag_mask;
    const has_same_bits =
      mask !== undefined && ((BigInt(this.tag) ^ BigInt(other.tag)) & BigInt(mask)) === 0n;
    return (
      this.side !== other.side &&
      this.policy === other.policy &&
      (this.rank === other.rank || this.rank === ANY_SOURCE || other.rank === ANY_SOURCE) &&
      (has_same_bits || this.tag === other.tag || this.tag === ANY_TAG || other.tag === ANY_TAG)
    );
  }
}

/** What the user's methods throw comes out of the next `progress()`. */
function guarded<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch (error) {
    thrown.push(error);
    return undefined;
  }
}

export function custom_store(engine: EntryStore): CustomStore {
  const entries = new Map<number, Entry>();
  return {
    add(record, is_receive) {
      const entry = new Entry(record, is_receive);
      entries.set(record, entry);
      guarded(() => engine.add(entry));
    },
    find(record, is_receive) {
      const asking = new Entry(record, is_receive);
      const found = guarded(() => engine.find(asking)) as Entry | null | undefined;
      if (!found) return NONE;
      if (entries.get(found.record) === found && found.side !== asking.side) return found.record;
      thrown.push(
        invalid("MatchingEngine.find", "it must give null, or an added entry of the other side"),
      );
      return NONE;
    },
    remove(record) {
      const entry = entries.get(record);
      entries.delete(record);
      if (entry !== undefined) guarded(() => engine.remove(entry));
    },
  };
}
