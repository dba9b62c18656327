// Task Bench's dependency patterns, written with futures, and its measure: the minimum effective
// task granularity (METG). A graph has a column for each worker, and a row for each step.
// bench/baselines/task_graphs.h is the same in C.
import * as lci from "../index.ts";
import { type Future, spawn_x, type Task } from "../tasks/index.ts";
import type { Row } from "./benchmark.ts";

/** The sweep halves a task's work from here. One unit takes a nanosecond or two. */
const MOST_WORK = 2 ** 18;
const LEAST_WORK = 2 ** 4;
const WARM_UP_RUNS = 50;
const EFFICIENT = 0.5;

type Reads = (step: number, column: number, other: number, width: number) => boolean;
type Point = Task<[work: number, seed: number, ...inputs: number[]], number>;

/** Whether the task at `step` and `column` reads the result of `other` in the step before. */
export const GRAPHS: Record<string, Reads> = {
  stencil: (_, column, other) => Math.abs(other - column) <= 1,
  fft: (step, column, other, width) =>
    other === column ||
    Math.abs(other - column) === 2 ** ((step - 1) % Math.ceil(Math.log2(width))),
  all_to_all: () => true,
};

/** Depends on every input and on all the work, so a wrong graph gives a wrong result. */
export function point_value(work: number, seed: number, ...inputs: number[]): number {
  let value = seed;
  for (const input of inputs) value = (Math.imul(value, 31) + input) | 0;
  for (let left = work; left > 0; left--)
    value = (Math.imul(value ^ (value >>> 15), 1664525) + 1) | 0;
  return value;
}

function last_row<T>(
  reads: Reads,
  steps: number,
  width: number,
  at: (column: number, seed: number, inputs: T[]) => T,
): T[] {
  let row: T[] = [];
  for (let step = 0; step < steps; step++) {
    const next: T[] = [];
    for (let column = 0; column < width; column++) {
      const inputs = row.filter((_, other) => reads(step, column, other, width));
      next.push(at(column, step * width + column, inputs));
    }
    row = next;
  }
  return row;
}

/** The time of a run in microseconds, pauses included, and what it gave. */
async function timed(run: () => number[] | Promise<number[]>): Promise<[number, string]> {
  const began = performance.now();
  const row = await run();
  return [1000 * (performance.now() - began), row.join()];
}

export async function graph_row(point: Point, graph: string, steps: number): Promise<Row> {
  const threads = lci.get_thread_n();
  const width = lci.get_rank_n() * threads;
  const builders = Array.from({ length: width }, (_, column) =>
    spawn_x(point, 0, 0)
      .rank(Math.floor(column / threads))
      .thread(column % threads),
  );
  const serially = (work: number) =>
    last_row<number>(GRAPHS[graph], steps, width, (_, seed, inputs) =>
      point_value(work, seed, ...inputs),
    );
  const as_tasks = (work: number) =>
    Promise.all(
      last_row<Future<number>>(GRAPHS[graph], steps, width, (column, seed, inputs) =>
        builders[column].args([work, seed, ...inputs])(),
      ),
    );
  for (let warm_up = 0; warm_up < WARM_UP_RUNS; warm_up++) {
    serially(LEAST_WORK);
    await as_tasks(LEAST_WORK);
  }

  let metg_us = Infinity;
  let best_efficiency = 0;
  let larger = { task_us: 0, efficiency: 0 };
  /** From the largest tasks, beside whose work the serial loop's own costs nothing. */
  let unit_us = 0;
  for (let work = MOST_WORK; work >= LEAST_WORK; work /= 2) {
    const [serial_us, expected] = await timed(() => serially(work));
    unit_us ||= serial_us / (steps * width * work);
    const [elapsed_us, result] = await timed(() => as_tasks(work));
    if (result !== expected) throw new Error(`the ${graph} came out as ${result}, not ${expected}`);
    const task_us = elapsed_us / steps;
    const efficiency = (unit_us * work) / task_us;
    if (efficiency >= EFFICIENT) metg_us = Math.min(metg_us, task_us);
    else if (larger.efficiency >= EFFICIENT) {
      const share = (EFFICIENT - efficiency) / (larger.efficiency - efficiency);
      metg_us = Math.min(metg_us, task_us + share * (larger.task_us - task_us));
    }
    best_efficiency = Math.max(best_efficiency, efficiency);
    larger = { task_us, efficiency };
  }
  return {
    graph,
    width,
    steps,
    metg_us: metg_us === Infinity ? "never" : metg_us,
    best_efficiency,
  };
}
