// A barrier that waits for one rank only.
import * as lci from "../../index.ts";
import { ENDING_PARAMS } from "../run/completion.ts";
import { NOTHING, thread_state } from "../run/thread_state.ts";
import { type Count, count_check, type Known, type Procedure, stepping } from "./declare.ts";

const { builder_of, define_operation, invalid, param } = lci.idiom;

export function is_team(value: unknown): value is lci.Team {
  return typeof (value as lci.Team | null)?.get_attr_ranks === "function";
}

export const TEAM_PARAMS = {
  /** The ranks that take part, if not all. */
  team: param.optional<[team?: lci.Team]>({ accepts: is_team, expected: "a team" }),
};
const WATCHING = {
  /** The rank that the others wait for, by its number in the team. */
  watched: param.required<[watched: Count]>(count_check),
  /** Tells apart barriers that watch the same rank and may be reached in any order. */
  tag: param.defaulted<[tag?: Count]>(count_check, 0),
  ...TEAM_PARAMS,
  ...ENDING_PARAMS,
};

function* watch(ranks: readonly number[], watched: number, tag: number): Procedure {
  const { barriers } = thread_state();
  const me = lci.get_rank_me();
  if (me !== watched) yield lci.post_recv_x(watched, NOTHING, tag).matching_engine(barriers);
  for (const rank of me === watched ? ranks : []) {
    if (rank !== me)
      yield lci
        .post_send_x(rank, NOTHING, tag)
        .matching_engine(barriers)
        .allow_retry(false)
        .comp_semantic("sent");
  }
  return undefined;
}

function begin({ watched, tag, team }: Known<typeof WATCHING>): Procedure {
  const ranks = team?.ranks ?? Array.from({ length: lci.get_rank_n() }, (_, rank) => rank);
  if (watched >= ranks.length)
    throw invalid("remote_barrier", `there is no rank ${watched} among the team's ${ranks.length}`);
  return watch(ranks, ranks[watched], tag);
}

/** Every rank of the team calls it, and waits until the watched one has. That one waits for nobody. */
export const remote_barrier = define_operation("remote_barrier", {
  params: WATCHING,
  positional: ["watched", "tag"],
  ...stepping("remote_barrier", WATCHING, begin),
});
/** The builder of {@link remote_barrier}. */
export const remote_barrier_x = builder_of(remote_barrier);
