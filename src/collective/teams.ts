// Making teams.

import { LciError } from "../../ffi/errors.ts";
import { type Args, type Builder, builder_of, define_operation } from "../core/base/operation.ts";
import { check, invalid, param } from "../core/base/param.ts";
import { LABELS, usable } from "../core/base/resource.ts";
import { current_job, here } from "../core/heap/thread.ts";
import { check_rank } from "../core/post/params.ts";
import { context_for } from "./context.ts";
import { first_tag, Group, is_lost, members_of } from "./group.ts";
import { kind_of, PLAIN } from "./jobs.ts";
import { enter, group_for, promise_of, start, wait_for } from "./launch.ts";
import { list_check, or_null, team_check, WAITING } from "./params.ts";
import { PLANNERS } from "./planners.ts";
import { Team } from "./team.ts";

const SPLIT = kind_of("team_split", PLANNERS.allgather);
const SPLITTING = {
  /** Ranks with the same color form a team. With `null`, this rank joins none. */
  color: param.required<[color: number | null]>(or_null(check.integer(0))),
  /** Orders the ranks of a team. Those with equal keys keep their order. */
  key: param.defaulted<[key?: number]>(check.integer(-Number.MAX_SAFE_INTEGER), 0),
  ...WAITING,
  ...LABELS,
};

/** Each survivor would take itself for the only one, and carry on with a part of the work. */
function require_directory(operation: string): void {
  const loss = here.job?.directory_loss();
  if (!loss) return;
  const problem = `${loss}, so this rank cannot tell which others live`;
  throw new LciError("LCI_PEER_FAILED", `${operation}: ${problem}; save your work and finalise`);
}

function begin_split(args: Args<typeof SPLITTING>) {
  const { color, key, name, user_context } = args;
  const context = context_for("team_split");
  const run = enter("team_split", args, 0);
  const { group, tag } = run;
  const wishes = new Float64Array(2 * group.ranks.length);
  start(run, args, SPLIT, { ...PLAIN, send: Float64Array.of(color ?? -1, key), recv: wishes });
  function team(): Team | null {
    if (color === null) return null;
    const members = [...group.ranks.keys()]
      .filter((member) => wishes[2 * member] === color)
      .sort((a, b) => wishes[2 * a + 1] - wishes[2 * b + 1])
      .map((member) => group.members[member]);
    return new Team(context, new Group(members, first_tag("split", tag, color)))._label({
      name,
      user_context,
    });
  }
  return { run, team };
}

const splitting = define_operation("team_split", {
  params: SPLITTING,
  positional: ["color", "key"],
  run(args) {
    const { run, team } = begin_split(args);
    wait_for(run);
    return team();
  },
  start(args) {
    const { run, team } = begin_split(args);
    return promise_of(run, team);
  },
});

type Split<Color> = null extends Color ? Team | null : Team;

/** A collective that divides a team, by default all ranks, into one new team for each color. */
export const team_split = splitting as <Color extends number | null>(
  color: Color,
  key?: number,
) => Split<Color>;
/** The team of all ranks, which collectives use unless they are given another. */
export const get_default_team = define_operation("get_default_team", {
  params: {},
  positional: [],
  run(): Team {
    const context = context_for("get_default_team");
    return new Team(context, context.everyone);
  },
});
/** The team of every thread that the launcher starts, in every rank: by rank, and then by thread. */
export const get_worker_team = define_operation("get_worker_team", {
  params: {},
  positional: [],
  run(): Team {
    const context = context_for("get_worker_team");
    const { rank_n, thread, thread_n } = current_job("get_worker_team");
    if (thread >= thread_n)
      throw invalid(
        "get_worker_team",
        `thread ${thread} is not one of the ${thread_n} that the launcher starts`,
      );
    const members = Array.from({ length: rank_n * thread_n }, (_, worker) => ({
      rank: Math.floor(worker / thread_n),
      thread: worker % thread_n,
    }));
    return new Team(context, context.named(members, first_tag("workers")));
  },
});
/** The team of the ranks that share memory with this one. */
export const get_host_team = define_operation("get_host_team", {
  params: {},
  positional: [],
  run(): Team {
    const context = context_for("get_host_team");
    const job = current_job("get_host_team");
    const host = job.host_of(job.rank);
    const members = context.everyone.members.filter(({ rank }) => job.host_of(rank) === host);
    return new Team(context, context.named(members, first_tag("host", host)));
  },
});
/** A new team of these ranks. Each of them calls it with the same list; none waits for another. */
export const alloc_team = define_operation("alloc_team", {
  params: {
    /** Ranks of the job, this one among them, in the order that they have in the team. */
    ranks: param.required<[ranks: ArrayLike<number>]>(list_check),
    /** With a key, the same ranks and key always give the same team, in whatever order they are made. */
    key: param.optional<[key: number | undefined]>(check.integer(0)),
    ...LABELS,
  },
  positional: ["ranks"],
  run(args): Team {
    const context = context_for("alloc_team");
    require_directory("alloc_team");
    const ranks = Array.from(args.ranks);
    for (const rank of ranks) check_rank("alloc_team", rank);
    if (new Set(ranks).size < ranks.length) throw invalid("alloc_team", "a rank is listed twice");
    if (!ranks.includes(context.rank))
      throw invalid("alloc_team", `rank ${context.rank} is not in the list; only members call it`);
    if (args.key !== undefined)
      return new Team(
        context,
        context.named(members_of(ranks), first_tag("key", args.key, ranks)),
      )._label(args);
    const list = first_tag("list", ranks);
    const earlier = context.made.get(list) ?? 0;
    context.made.set(list, earlier + 1);
    return new Team(context, new Group(members_of(ranks), first_tag(list, earlier)))._label(args);
  },
});
/**
 * The team of those members that have not died or left, as far as progress has learnt. It waits for
 * nobody. If a collective on it fails because yet another rank has died, shrink it again.
 */
export const team_shrink = define_operation("team_shrink", {
  params: {
    /** The team that has lost ranks, if not that of all ranks. */
    team: WAITING.team,
  },
  positional: ["team"],
  run({ team }): Team {
    const context = context_for("team_shrink");
    require_directory("team_shrink");
    const group = group_for("team_shrink", context, team);
    const members = group.members.filter((member) => !is_lost(member));
    const labels = team?.get_attr() ?? {};
    if (members.length === group.ranks.length) return new Team(context, group)._label(labels);
    // Survivors arrive at the same team, by however many steps each has shrunk it.
    const tag = first_tag("shrunk", group.origin, members);
    return new Team(context, context.named(members, tag, group.origin))._label(labels);
  },
});
/** Frees a team on this rank. Its collectives that are under way go on. */
export const free_team = define_operation("free_team", {
  params: { team: param.required<[team: Team]>(team_check) },
  positional: ["team"],
  run: ({ team }) => usable("free_team", "team", team)[Symbol.dispose](),
});

/** The builder of {@link team_split}. */
export const team_split_x = builder_of(splitting) as <Color extends number | null>(
  color: Color,
  key?: number,
) => Builder<typeof SPLITTING, Split<Color>>;
/** The builder of {@link get_default_team}. */
export const get_default_team_x = builder_of(get_default_team);
/** The builder of {@link alloc_team}. */
export const alloc_team_x = builder_of(alloc_team);
/** The builder of {@link team_shrink}. */
export const team_shrink_x = builder_of(team_shrink);
/** The builder of {@link free_team}. */
export const free_team_x = builder_of(free_team);

/** The builder of {@link get_worker_team}. */
export const get_worker_team_x = builder_of(get_worker_team);
/** The builder of {@link get_host_team}. */
export const get_host_team_x = builder_of(get_host_team);
