// What the rank programs of the task runtime share. A case is the body of a run, or a list of them.
import * as lci from "bun-lci";
import { define_task, run_tasks, spawn_x } from "bun-lci/tasks";
import { run_cases as run_plain_cases } from "../../support/cases.ts";

export const workers = () => lci.get_rank_n() * lci.get_thread_n();
export const me = () => lci.get_rank_me() * lci.get_thread_n() + lci.get_thread_me();
export const range = (count) => Array.from({ length: count }, (_, index) => index);

/** A builder for a task on a worker, by its number, which wraps round. */
export function on(worker, task, ...args) {
  const index = (worker + workers()) % workers();
  return spawn_x(task, ...args)
    .rank(Math.floor(index / lci.get_thread_n()))
    .thread(index % lci.get_thread_n());
}

export const everywhere = (task, ...args) =>
  Promise.all(range(workers()).map((worker) => on(worker, task, ...args)()));

export function compute(ms) {
  for (const end = performance.now() + ms; performance.now() < end; );
}

/** A seeded 32-bit number for a pair of numbers. */
export function mix(a, b) {
  let x = Math.imul(a ^ (a >>> 16), 0x7feb352d) + Math.imul(b + 1, 0x9e3779b1);
  x = Math.imul(x ^ (x >>> 15), 0x846ca68b);
  return (x ^ (x >>> 16)) >>> 0;
}

export const marks = [];
export const take_marks = define_task("take_marks", () => marks.splice(0));
export const all_marks = async () => (await everywhere(take_marks)).flat().sort();

export function run_cases(cases) {
  return run_plain_cases(cases, async (bodies) => {
    for (const body of [bodies].flat()) await run_tasks(body);
  });
}
