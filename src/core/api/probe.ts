// Looking at messages that wait for their receives.

import { error_of, Failure } from "../base/failure.ts";
import { LIMIT_PARAMS } from "../base/limit_params.ts";
import type { Args } from "../base/operation.ts";
import { builder_of, define_operation } from "../base/operation.ts";
import { pick } from "../base/param.ts";
import { Answer, RETRY, Status } from "../base/status.ts";
import { ANY_SOURCE, join_halves } from "../base/tags.ts";
import { blank_op, give_record, wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Op } from "../heap/layout.ts";
import { current_job } from "../heap/thread.ts";
import { has_no_sender_left, UNNAMED } from "../membership/peer_failure.ts";
import { check_rank, matcher_for, PARAMS, port_for, RECEIVE_PARAMS } from "../post/params.ts";
import { key_text, watch_key } from "../progress/probes.ts";
import { await_until } from "../progress/promises.ts";
import { compares_rank, policy_number } from "../state/match_keys.ts";
import type { Matcher } from "../state/matcher.ts";
import { causes } from "../state/op_status.ts";
import { discard_cancelled, is_cancelled } from "../transport/cancel_token.ts";

const PROBING = {
  ...pick(RECEIVE_PARAMS, "rank", "tag"),
  ...pick(PARAMS, "matching_engine", "matching_policy"),
  ...pick(PARAMS, "device", "runtime"),
  ...LIMIT_PARAMS,
};

function matcher_of(args: Args<typeof PROBING>): Matcher {
  return matcher_for("probe", args.matching_engine, port_for("probe", args.device, args.runtime));
}

/** Runs `use` with a record that has the probe's key. */
function with_pattern<T>(
  matcher: Matcher,
  args: Args<typeof PROBING>,
  use: (pattern: OpRef) => T,
): T {
  const pattern = blank_op();
  try {
    matcher.set_key(pattern, policy_number(args.matching_policy), args.rank, args.tag);
    return use(pattern);
  } finally {
    give_record(pattern);
  }
}

function find_waiting(args: Args<typeof PROBING>): Status | null {
  const matcher = matcher_of(args);
  check_rank("probe", args.rank);
  return with_pattern(matcher, args, (pattern) => {
    if (!matcher.lock()) throw error_of(Failure.thread_died, "probe");
    let found = matcher.unexpected_for(pattern);
    for (; found !== 0 && is_cancelled(found); found = matcher.unexpected_for(pattern)) {
      matcher.remove_unexpected(found);
      discard_cancelled(found);
    }
    const status = found === 0 ? null : status_of(found);
    matcher.unlock();
    return status;
  });
}

function status_of(message: OpRef): Status {
  const tag = join_halves(words[message + Op.tag_low], words[message + Op.tag_high]);
  const [rank, thread] = [words[message + Op.rank], words[message + Op.thread]];
  return new Status(Answer.done, rank, thread, tag, wide(message + Op.size), null, undefined);
}

/** The status of a message that waits for its receive, or retry. Never progresses. */
export const probe = define_operation("probe", {
  params: PROBING,
  positional: ["rank", "tag"],
  run: (args) => find_waiting(args) ?? RETRY.empty,
  start({ ...args }) {
    current_job("probe");
    const rank = compares_rank(policy_number(args.matching_policy)) ? args.rank : ANY_SOURCE;
    const poll = () => {
      const found = find_waiting(args);
      if (found === null && has_no_sender_left(rank, UNNAMED))
        throw error_of(Failure.peer_failed, "probe", rank, causes.by_rank.get(rank));
      return found;
    };
    return await_until("probe", args, poll, (look) => {
      const matcher = matcher_of(args);
      return watch_key(
        matcher,
        with_pattern(matcher, args, (pattern) => key_text(pattern, 0)),
        look,
      );
    });
  },
});
/** The builder of {@link probe}. */
export const probe_x = builder_of(probe);
