// Ranks pair their collectives by counting them. So one that fails on a rank before it has reached
// the core must take its turn all the same, or the others would pair theirs with that rank's next.
import * as lci from "../index.ts";

export function is_team(value: unknown): value is lci.Team {
  return typeof (value as lci.Team | null)?.get_attr_ranks === "function";
}

export const TEAM_CHECK: lci.idiom.Check = { accepts: is_team, expected: "a team" };

/**
 * For an operation that is about to make `count` collectives on a team. Gives a function to call
 * once it has ended, which gives up those that it did not make, so that they fail on every rank.
 */
export function reserve_turns(team: lci.Team, count: number, device?: lci.Device): () => void {
  const end = lci.idiom.collective_count(team) + count;
  return () => {
    try {
      for (let left = end - lci.idiom.collective_count(team); left > 0; left--)
        lci.barrier_x().team(team).device(device).comp(ignored).signal(AbortSignal.abort())();
    } catch (error) {
      // The team or the runtime has been freed.
      if (!(error instanceof lci.LciError)) throw error;
    }
  };
}

const ignored = new (class extends lci.Comp {
  signal(): void {}
})();
