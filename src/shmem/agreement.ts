// What the layer's collectives share: one at a time, each with its turn, and all asked alike.
import * as lci from "../index.ts";
import type { WaitingParams } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import { reserve_turns, TEAM_CHECK } from "../layer/turns.ts";
import { current_heap, type Heap, heap_here, shmem_steps } from "./heap.ts";

const { invalid, LIMIT_PARAMS, param } = lci.idiom;

export const ON_TEAM = {
  /** The ranks that take part, if not all. Roots and blocks go by their numbers in it. */
  team: param.optional<[team?: lci.Team]>(TEAM_CHECK),
  ...LIMIT_PARAMS,
};

/** Gives the numbers of every member. */
export function* exchange(team: lci.Team, mine: number[]): Steps<number[][]> {
  const all = new Float64Array(mine.length * team.rank_n);
  yield lci.allgather_x(Float64Array.from(mine), all).team(team);
  return team.ranks.map((_, at) => [...all.subarray(at * mine.length, (at + 1) * mine.length)]);
}

/** Every member throws the same error, unless all have the same request. */
export function check_same(operation: string, { ranks }: lci.Team, requests: string[]): void {
  const at = requests.findIndex((request) => request !== requests[0]);
  if (at < 0) return;
  const problem = `rank ${ranks[0]} ${requests[0]}, but rank ${ranks[at]} ${requests[at]}; all ranks must make the same calls`;
  throw new lci.LciError("LCI_INVALID_ARGUMENT", problem, { operation, rank: ranks[at] });
}

/** For steps that make `turns` of the core's. Two at once could reach it in a different order on each rank. */
export function collective<P extends WaitingParams, R>(
  operation: string,
  steps: (heap: Heap, args: lci.idiom.Args<P>, team: lci.Team) => Steps<R>,
  turns = 1,
) {
  const team_of = (heap: Heap, args: object) => (args as { team?: lci.Team }).team ?? heap.team;
  function* one_at_a_time(args: lci.idiom.Args<P>, blocks: boolean): Steps<R> {
    const heap = heap_here(operation);
    if (heap.busy_with !== undefined)
      throw invalid(
        operation,
        `${heap.busy_with} has not ended; await one collective before the next`,
      );
    heap.busy_with = operation;
    try {
      const result = yield* steps(heap, args, team_of(heap, args));
      // A call that does not await the last one is refused, even if the peers were so early that it has ended.
      if (!blocks) yield null;
      return result;
    } finally {
      heap.busy_with = undefined;
    }
  }
  function reserve(args: object): (() => void) | undefined {
    const heap = current_heap();
    return heap && heap.busy_with === undefined
      ? reserve_turns(team_of(heap, args), turns)
      : undefined;
  }
  return shmem_steps<P, R>(operation, one_at_a_time, { is_ordered: true, reserve_turns: reserve });
}
