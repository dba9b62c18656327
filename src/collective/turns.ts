// What a library needs in order to keep the collectives of a team in step.
import type { LciError } from "../../ffi/errors.ts";
import type { Hold } from "./group.ts";
import type { Team } from "./team.ts";

/** How many collectives this rank has begun on a team. Ranks pair theirs by this number. */
export function collective_count(team: Team): number {
  return team._group.next_tag - team._group.id;
}

/**
 * The collectives that this rank begins on the team from now on take their turns, but send nothing
 * until the function that this gives is called; with an error, they fail. `on_turn` is called before
 * each takes its turn. A later hold takes over the collectives that follow it.
 */
export function hold_collectives(team: Team, on_turn: () => void): (error?: LciError) => void {
  const group = team._group;
  const hold: Hold = { on_turn, resumers: [] };
  group.hold = hold;
  return (error) => {
    if (group.hold === hold) group.hold = null;
    for (const resume of hold.resumers.splice(0)) resume(error);
  };
}
