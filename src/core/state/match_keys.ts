// What a message and a receive must agree on, as the four key words of their records.
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Link } from "../heap/layout.ts";

/** Which of rank and tag must be equal for a send and a receive to match. */
export type MatchingPolicy = (typeof POLICIES)[number];

export const POLICIES = ["rank_tag", "rank_only", "tag_only", "none", "custom"] as const;

export const Policy = { rank_tag: 0, rank_only: 1, tag_only: 2, none: 3, custom: 4 } as const;

/** Bits of `key0` above the policy. The words that they stand for are 0. */
export const Wild = { rank: 8, tag: 16, both: 24, shift: 3, policy: 7 } as const;

export function policy_number(policy: MatchingPolicy): number {
  return policy === "rank_tag" ? Policy.rank_tag : Policy[policy];
}

export const compares_rank = (policy: number): boolean => policy <= Policy.rank_only;

export const compares_tag = (policy: number): boolean =>
  policy === Policy.rank_tag || policy === Policy.tag_only;

/** Whether the key of a receive takes a message. */
export function key_takes(
  pattern: number,
  rank: number,
  low: number,
  high: number,
  message: OpRef,
): boolean {
  return (
    (pattern & Wild.policy) === words[message + Link.key0] &&
    ((pattern & Wild.rank) !== 0 || rank === words[message + Link.key1]) &&
    ((pattern & Wild.tag) !== 0 ||
      (low === words[message + Link.key2] && high === words[message + Link.key3]))
  );
}

export function keys_match(receive: OpRef, message: OpRef): boolean {
  const key = receive + Link.key0;
  return key_takes(words[key], words[key + 1], words[key + 2], words[key + 3], message);
}
