// What a message and a receive must agree on, as the four key words of their records.
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Link } from "../heap/layout.ts";

/** Which of rank and tag must be equal for a send and a receive to match. */
export type MatchingPolicy = (typeof POLICIES)[number];

export const POLICIES = ["rank_tag", "rank_only", "tag_only", "none", "custom"] as const;

export const Policy = { rank_tag: 0, rank_only: 1, tag_only: 2, none: 3, custom: 4 } as const;

/** Bits of `key0` above the policy. The words that they stand for are 0. */
export const Wild = { rank: 8, tag: 16, policy: 7 } as const;

export function policy_number(policy: MatchingPolicy): number {
  return policy === "rank_tag" ? Policy.rank_tag : Policy[policy];
}

export function compares_rank(policy: number): boolean {
  return policy <= Policy.rank_only;
}

export function compares_tag(policy: number): boolean {
  return policy === Policy.rank_tag || policy === Policy.tag_only;
}

export function keys_match(receive: OpRef, message: OpRef): boolean {
  const pattern = words[receive + Link.key0];
  return (
    (pattern & Wild.policy) === words[message + Link.key0] &&
    ((pattern & Wild.rank) !== 0 || words[receive + Link.key1] === words[message + Link.key1]) &&
    ((pattern & Wild.tag) !== 0 ||
      (words[receive + Link.key2] === words[message + Link.key2] &&
        words[receive + Link.key3] === words[message + Link.key3]))
  );
}
