// Finds the message that a receive would take, and leaves it in its engine.

import { error_of, Failure } from "../base/failure.ts";
import { blank_op, give_record } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { mask_tag, policy_number } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import { discard_cancelled, is_cancelled } from "../transport/cancel_token.ts";
import { check_rank, matcher_for, port_for } from "./params.ts";
import type { PostArgs } from "./submit.ts";

export type ProbeArgs = Pick<
  PostArgs,
  "rank" | "tag" | "tag_mask" | "matching_engine" | "matching_policy" | "device" | "runtime"
>;

export function matcher_of(name: string, args: ProbeArgs): Matcher {
  return matcher_for(name, args.matching_engine, port_for(name, args.device, args.runtime));
}

/** Runs `use` with a record that has the probe's key. */
export function with_pattern<T>(matcher: Matcher, args: ProbeArgs, use: (pattern: OpRef) => T): T {
  const pattern = blank_op();
  try {
    matcher.set_key(pattern, policy_number(args.matching_policy), args.rank, args.tag);
    if (args.tag_mask !== undefined) mask_tag(pattern, args.tag_mask);
    return use(pattern);
  } finally {
    give_record(pattern);
  }
}

/** What `read` makes of the message, or null if there is none. It is called with the engine's lock. */
export function find_waiting<T>(
  name: string,
  args: ProbeArgs,
  read: (message: OpRef) => T,
): T | null {
  const matcher = matcher_of(name, args);
  check_rank(name, args.rank);
  return with_pattern(matcher, args, (pattern) => {
    if (!matcher.lock()) throw error_of(Failure.thread_died, name);
    let found = matcher.unexpected_for(pattern);
    for (; found !== 0 && is_cancelled(found); found = matcher.unexpected_for(pattern)) {
      matcher.remove_unexpected(found);
      discard_cancelled(found);
    }
    const result = found === 0 ? null : read(found);
    matcher.unlock();
    return result;
  });
}
