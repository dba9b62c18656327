// Teams: some of the ranks, for collectives among themselves. They are the core's.
import * as lci from "../index.ts";
import { define_operation } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import { check_same, collective, exchange, ON_TEAM } from "./agreement.ts";

const { builder_of, check, invalid, param } = lci.idiom;

const STRIDED = {
  /** The first member, by its number in the team that is split. */
  start: param.required<[start: number]>(check.integer(0)),
  /** The distance from one member to the next, which may be negative. */
  stride: param.required<[stride: number]>(check.integer(-(2 ** 31))),
  /** How many members. */
  size: param.required<[size: number]>(check.integer(1, 2 ** 31 - 1)),
  ...ON_TEAM,
  ...lci.idiom.LABELS,
};
const GRID = {
  /** How many ranks a row has. The last may have fewer. */
  width: param.required<[width: number]>(check.integer(1)),
  ...ON_TEAM,
  ...lci.idiom.LABELS,
};

/** This rank's two teams in a grid. */
export interface GridTeams {
  row: lci.Team;
  column: lci.Team;
}

function* agree_on(operation: string, team: lci.Team, numbers: number[]): Steps<void> {
  const requests = yield* exchange(team, numbers);
  check_same(
    operation,
    team,
    requests.map((request) => `asks for (${request.join(", ")})`),
  );
}

/** Makes a team of every `stride`th rank, and gives it to its members; the others get `null`. */
export const team_split_strided = define_operation("team_split_strided", {
  params: STRIDED,
  positional: ["start", "stride", "size"],
  ...collective<typeof STRIDED, lci.Team | null>(
    "team_split_strided",
    function* (_, { start, stride, size, ...labels }, team) {
      yield* agree_on("team_split_strided", team, [start, stride, size]);
      const last = start + stride * (size - 1);
      if (Math.max(start, last) >= team.rank_n || last < 0 || (stride === 0 && size > 1)) {
        const problem = `${size} ranks from ${start} in steps of ${stride} are not all among the team's ${team.rank_n}`;
        throw invalid("team_split_strided", problem);
      }
      const ranks = Array.from({ length: size }, (_, at) => team.ranks[start + stride * at]);
      return ranks.includes(lci.get_rank_me()) ? lci.alloc_team(ranks)._label(labels) : null;
    },
  ),
});
/** The builder of {@link team_split_strided}. */
export const team_split_strided_x = builder_of(team_split_strided);

/** Lays the ranks out in rows, and gives the teams of this rank's row and column. */
export const team_split_2d = define_operation("team_split_2d", {
  params: GRID,
  positional: ["width"],
  ...collective<typeof GRID, GridTeams>("team_split_2d", function* (_, { width, ...labels }, team) {
    yield* agree_on("team_split_2d", team, [width]);
    const x = team.rank_me % width;
    return {
      row: lci
        .alloc_team(team.ranks.slice(team.rank_me - x, team.rank_me - x + width))
        ._label(labels),
      column: lci.alloc_team(team.ranks.filter((_, at) => at % width === x))._label(labels),
    };
  }),
});
/** The builder of {@link team_split_2d}. */
export const team_split_2d_x = builder_of(team_split_2d);
