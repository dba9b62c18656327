// Offloaded collectives run among the offload threads, on a twin of their team, where a rank that
// runs one in place would not be missed. So each also takes a turn on the team itself, in which the
// owners check that all have offloaded it. The run does not wait for that, as its owner may compute.
import * as lci from "../../index.ts";
import { per_runtime } from "../../layer/state.ts";
import { is_team } from "../../layer/turns.ts";
import type { Plan } from "../run/plan.ts";
import { Variable } from "../variable.ts";

/** The twins of a team are used in rotation, which bounds their number. */
const TWINS = 64;
/** With the operation `"bor"`, unlike any collective that a program is likely to make. */
const CHECK_LENGTH = 13;

/** By a team's id: how many of its turns were such checks. */
const checks_made = per_runtime(() => new Map<number, number>());

/** A team, and the twin to use. That follows from the collectives made in place, so no others pair. */
export type Twin = [team: lci.Team, twin: number];

/** The team of each collective in a plan, as far as it is known before the run. */
export function teams_in({ origins }: Plan): lci.Team[] {
  return origins.flatMap(({ deferred, collective }) => {
    if (
      deferred === undefined ||
      !collective ||
      !("team" in deferred.args && "signal" in deferred.args)
    )
      return [];
    const { team = lci.get_default_team() } = deferred.args;
    const known = team instanceof Variable ? team._get() : team;
    return is_team(known) ? [known] : [];
  });
}

function made_in_place(team: lci.Team): number {
  return team.collective_count - (checks_made().get(team.get_attr_id()) ?? 0);
}

export function twin_of(team: lci.Team): Twin {
  return [team, made_in_place(team) % TWINS];
}

/** Takes the turn of one offloaded collective. */
export function check_all_offload(team: lci.Team, on_failure: (error: lci.LciError) => void): void {
  const [id, count] = [team.get_attr_id(), made_in_place(team)];
  const bits = new Int16Array(CHECK_LENGTH);
  bits.set([count, ~count]);
  function judge({ error }: lci.Status): void {
    if (error && error.code !== "LCI_INVALID_ARGUMENT") on_failure(error);
    else if (error || (bits[0] & bits[1]) !== 0) {
      const problem =
        "a collective is offloaded on some ranks only; offload it on all or on none, and go on with a new team";
      on_failure(new lci.LciError("LCI_INVALID_ARGUMENT", problem, { cause: error }));
    }
  }
  const handler = lci.alloc_handler_x(judge).urgent(true)();
  lci.allreduce_x(bits, bits, "bor").team(team).comp(handler).allow_done(false)();
  checks_made().set(id, (checks_made().get(id) ?? 0) + 1);
}

/** In the offload thread, where `team` is the first twin. Gives the one to use, by that one's id. */
export function twins_by_id(twins: Twin[]): Map<number, lci.Team> {
  return new Map(
    twins.map(([team, twin]) => {
      const id = team.get_attr_id();
      return [id, twin === 0 ? team : lci.alloc_team_x(team.ranks).key(id + twin)()];
    }),
  );
}
