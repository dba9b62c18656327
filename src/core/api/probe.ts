// Looking at messages that wait for their receives.

import { error_of, Failure } from "../base/failure.ts";
import { LIMIT_PARAMS } from "../base/limit_params.ts";
import type { Args } from "../base/operation.ts";
import { builder_of, define_operation } from "../base/operation.ts";
import { pick } from "../base/param.ts";
import { Answer, RETRY, Status, status_from } from "../base/status.ts";
import { ANY_SOURCE, join_halves, NULL_RANK } from "../base/tags.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Op } from "../heap/layout.ts";
import { current_job } from "../heap/thread.ts";
import { has_no_sender_left, UNNAMED } from "../membership/peer_failure.ts";
import { PARAMS, RECEIVE_PARAMS } from "../post/params.ts";
import type { ProbeArgs } from "../post/probing.ts";
import { find_waiting, matcher_of, with_pattern } from "../post/probing.ts";
import { key_text, watch_key } from "../progress/probes.ts";
import { await_until } from "../progress/promises.ts";
import { library_engine } from "../resources/library_engines.ts";
import { compares_rank, is_masked, policy_number, Wild } from "../state/match_keys.ts";
import { causes } from "../state/op_status.ts";

const FOR_VALUES = {
  ...pick(RECEIVE_PARAMS, "rank", "tag"),
  ...pick(PARAMS, "tag_mask", "device", "runtime"),
  ...LIMIT_PARAMS,
};
const PROBING = { ...FOR_VALUES, ...pick(PARAMS, "matching_engine", "matching_policy") };

function status_of(message: OpRef): Status {
  const tag = join_halves(words[message + Op.tag_low], words[message + Op.tag_high]);
  const [rank, thread] = [words[message + Op.rank], words[message + Op.thread]];
  return new Status(Answer.done, rank, thread, tag, wide(message + Op.size), null, undefined);
}

function look(name: string, args: ProbeArgs): Status | null {
  return args.rank === NULL_RANK
    ? status_from({ rank: NULL_RANK })
    : find_waiting(name, args, status_of);
}

function await_message(name: string, args: Args<typeof PROBING>): Promise<Status> {
  current_job(name);
  const rank = compares_rank(policy_number(args.matching_policy)) ? args.rank : ANY_SOURCE;
  const poll = () => {
    const found = look(name, args);
    if (found === null && has_no_sender_left(rank, UNNAMED))
      throw error_of(Failure.peer_failed, name, rank, causes.by_rank.get(rank));
    return found;
  };
  return await_until(name, args, poll, (on_news) => {
    const matcher = matcher_of(name, args);
    return watch_key(
      matcher,
      with_pattern(matcher, args, (pattern) =>
        key_text(pattern, is_masked(pattern) ? Wild.tag : 0),
      ),
      on_news,
    );
  });
}

function among_values(args: Args<typeof FOR_VALUES>): Args<typeof PROBING> {
  current_job("probe_value");
  return { ...args, matching_engine: library_engine("values"), matching_policy: "rank_tag" };
}

/** The status of a message that waits for its receive, or retry. Never progresses. */
export const probe = define_operation("probe", {
  params: PROBING,
  positional: ["rank", "tag"],
  run: (args) => look("probe", args) ?? RETRY.empty,
  start: (args) => await_message("probe", { ...args }),
});
/** As {@link probe}, for a value that waits for `recv_value`. The status's `size` leaves out large arrays. */
export const probe_value = define_operation("probe_value", {
  params: FOR_VALUES,
  positional: ["rank", "tag"],
  run: (args) => look("probe_value", among_values(args)) ?? RETRY.empty,
  start: (args) => await_message("probe_value", among_values(args)),
});

/** The builder of {@link probe}. */
export const probe_x = builder_of(probe);
/** The builder of {@link probe_value}. */
export const probe_value_x = builder_of(probe_value);
