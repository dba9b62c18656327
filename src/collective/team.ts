import { resource_with } from "../core/base/resource.ts";
import type { Context } from "./context.ts";
import type { Group } from "./group.ts";

/** The attributes of a team. */
export interface TeamAttributes {
  /** This rank's number in the team. */
  rank_me: number;
  rank_n: number;
  /** The members' ranks in the job, by their number in the team. */
  ranks: readonly number[];
  /** The same on every member, and another for each team. The default team has 0. */
  id: number;
}

/** Some ranks that do collectives together. It belongs to the thread that made it. */
export class Team extends resource_with<TeamAttributes>("rank_me", "rank_n", "ranks", "id") {
  /** This rank's number in the team. Roots, counts and blocks go by these numbers. */
  readonly rank_me: number;
  /** How many ranks it has. */
  readonly rank_n: number;
  /** The members' ranks in the job, by their number in the team. */
  readonly ranks: readonly number[];
  /** Their thread indices, likewise. */
  readonly threads: readonly number[];
  /** @internal */
  readonly _context: Context;
  /** @internal */
  readonly _group: Group;

  /** @internal */
  constructor(context: Context, group: Group) {
    const ranks = Object.freeze([...group.ranks]);
    super({ rank_me: group.me, rank_n: ranks.length, ranks, id: group.id });
    this.rank_me = group.me;
    this.rank_n = ranks.length;
    this.ranks = ranks;
    this.threads = Object.freeze(
      group.members.map(({ thread }) => (thread < 0 ? context.thread : thread)),
    );
    this._context = context;
    this._group = group;
  }
}
