// What a message and a receive must agree on, as the four key words of their records.

import { invalid } from "../base/param.ts";
import type { Tag } from "../base/tags.ts";
import { high_half, low_half } from "../base/tags.ts";
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Link, Op } from "../heap/layout.ts";

/** Which of rank and tag must be equal for a send and a receive to match. */
export type MatchingPolicy = (typeof POLICIES)[number];

export const POLICIES = ["rank_tag", "rank_only", "tag_only", "none", "custom"] as const;

export const Policy = { rank_tag: 0, rank_only: 1, tag_only: 2, none: 3, custom: 4 } as const;

/** Bits of `key0` above the policy. The words, or for `masked` the bits, that they stand for are 0. */
export const Wild = { rank: 8, tag: 16, both: 24, masked: 32, shift: 3, policy: 7 } as const;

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

/** Whether a receive takes a message with this key. */
export function receive_takes(
  receive: OpRef,
  policy: number,
  rank: number,
  low: number,
  high: number,
): boolean {
  const key = receive + Link.key0;
  const pattern = words[key];
  const is_masked = (pattern & Wild.masked) !== 0;
  return (
    (pattern & Wild.policy) === policy &&
    ((pattern & Wild.rank) !== 0 || words[key + 1] === rank) &&
    ((pattern & Wild.tag) !== 0 ||
      (words[key + 2] === (is_masked ? low & words[receive + Op.tag_mask] : low) &&
        words[key + 3] === (is_masked ? high & words[receive + Op.tag_mask + 1] : high)))
  );
}

export function keys_match(receive: OpRef, message: OpRef): boolean {
  const key = message + Link.key0;
  return receive_takes(receive, words[key], words[key + 1], words[key + 2], words[key + 3]);
}

export const is_masked = (receive: OpRef): boolean =>
  (words[receive + Link.key0] & Wild.masked) !== 0;

/** Has a receive whose key is set compare only some bits of the tag, if it compares the tag at all. */
export function mask_tag(receive: OpRef, mask: Tag): void {
  const pattern = words[receive + Link.key0];
  if (pattern === Policy.custom)
    throw invalid("tag_mask", 'it does not apply to the policy "custom"; mask the tag in key_fn');
  if (!compares_tag(pattern & Wild.policy) || pattern & Wild.tag) return;
  words[receive + Link.key0] |= Wild.masked;
  for (const [half, bits] of [low_half(mask), high_half(mask)].entries()) {
    words[receive + Op.tag_mask + half] = bits;
    words[receive + Link.key2 + half] &= bits;
  }
}
