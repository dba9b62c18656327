// A barrier that waits for one rank only.
import * as lci from "../../index.ts";
import { error_in, has_code } from "../../layer/errors.ts";
import { COMPLETION_PARAMS } from "../../layer/operation.ts";
import type { Steps } from "../../layer/steps.ts";
import { TEAM_CHECK } from "../../layer/turns.ts";
import { Notifier } from "../../layer/waiter.ts";
import { NOTHING, thread_state } from "../run/thread_state.ts";
import { type Count, count_check, in_steps, type Known } from "./declare.ts";

const { builder_of, define_operation, invalid, param } = lci.idiom;

export const TEAM_PARAMS = {
  /** The ranks that take part, if not all. */
  team: param.optional<[team?: lci.Team]>(TEAM_CHECK),
};
const WATCHING = {
  /** The rank that the others wait for, by its number in the team. */
  watched: param.required<[watched: Count]>(count_check),
  /** Tells apart barriers that watch the same rank and may be reached in any order. */
  tag: param.defaulted<[tag?: Count]>(count_check, 0),
  ...TEAM_PARAMS,
  ...COMPLETION_PARAMS,
};

function* release(ranks: readonly number[], tag: number): Steps<undefined> {
  const { barriers, device } = thread_state();
  for (const rank of ranks)
    if (rank !== lci.get_rank_me())
      yield lci.post_send_x(rank, NOTHING, tag).matching_engine(barriers).device(device);
}

function* wait_for(rank: number, tag: number): Steps<undefined> {
  const { barriers, device, thread } = thread_state();
  const notifier = new Notifier();
  let ended: lci.Status | undefined;
  const handler = lci
    .alloc_handler_x((status) => {
      ended = status;
      notifier.notify();
    })
    .urgent(true)();
  const posted = lci
    .post_recv_x(rank, NOTHING, tag, handler)
    .matching_engine(barriers)
    .device(device)();
  if (posted.is_done()) return;
  try {
    yield { is_over: () => ended !== undefined, notifier, rank, peers: () => [{ rank, thread }] };
  } catch (error) {
    // A receive that has matched meanwhile has taken the message, so the barrier is passed.
    if (lci.cancel(posted) || !has_code(error, "LCI_TIMEOUT")) throw error;
  }
  if (ended?.error) throw error_in("remote_barrier", ended.error);
}

function begin({ watched, tag, team }: Known<typeof WATCHING>): Steps<undefined> {
  const ranks = team?.ranks ?? Array.from({ length: lci.get_rank_n() }, (_, rank) => rank);
  if (watched >= ranks.length)
    throw invalid("remote_barrier", `there is no rank ${watched} among the team's ${ranks.length}`);
  return ranks[watched] === lci.get_rank_me() ? release(ranks, tag) : wait_for(ranks[watched], tag);
}

/** Every rank of the team calls it, and waits until the watched one has. That one waits for nobody. */
export const remote_barrier = define_operation("remote_barrier", {
  params: WATCHING,
  positional: ["watched", "tag"],
  ...in_steps("remote_barrier", WATCHING, begin),
});
/** The builder of {@link remote_barrier}. */
export const remote_barrier_x = builder_of(remote_barrier);
