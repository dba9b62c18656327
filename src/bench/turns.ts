// Timing several ways to do one thing on two ranks, in turns, so that they share the same noise.
import * as lci from "../index.ts";
import { mean } from "./benchmark.ts";

/** The JIT needs about this long to finish, while ranks keep every core busy. */
const WARM_UP_MS = 1000;
const BATCHES = 50;
const WARM_UP_TAG = 2 ** 20;

/** Each way repeats its step `count` times. Gives the mean microseconds of a step, by name. */
export function time_in_turns<Name extends string>(
  ways: Record<Name, (count: number) => void>,
  steps: number,
): Record<Name, number> {
  const names = Object.keys(ways) as Name[];
  const count = Math.ceil(steps / BATCHES);
  const turn = () =>
    names.map((name) => {
      lci.barrier();
      const start = performance.now();
      ways[name](count);
      return ((performance.now() - start) * 1000) / count;
    });
  const end = performance.now() + Math.min(WARM_UP_MS, steps);
  for (const goes_on = Uint8Array.of(1); goes_on[0]; ) {
    turn();
    goes_on[0] = Number(performance.now() < end);
    if (lci.get_rank_me() === 0) lci.post_send(1, goes_on, WARM_UP_TAG);
    else lci.post_recv(0, goes_on, WARM_UP_TAG);
  }
  const turns = Array.from({ length: Math.min(BATCHES, steps) }, turn);
  const mean_of = (at: number) => mean(turns.map((times) => times[at]));
  return Object.fromEntries(names.map((name, at) => [name, mean_of(at)])) as Record<Name, number>;
}

export function needs_two_ranks(ranks: number, threads: number): string | undefined {
  return ranks === 2 && threads === 1 ? undefined : "needs two ranks of one thread";
}
