// The task runtime: speed-up on the two published UTS trees, empty tasks, calls, and Task Bench.
import * as lci from "../../index.ts";
import {
  define_actor,
  define_task,
  finish,
  run_tasks,
  type SpawnBuilder,
  spawn,
  spawn_actor_x,
  spawn_x,
} from "../../tasks/index.ts";
import type { Benchmark, Row } from "../benchmark.ts";
import { GRAPHS, graph_row, point_value } from "../task_graphs.ts";
import {
  halves,
  NODES_PER_TASK,
  root_of,
  type Tally,
  type Tree,
  total,
  walk,
} from "../uts_tree.ts";

/** Small, so that the JIT sees the runtime as often as it would in a long job. */
const NODES_PER_WARM_UP_TASK = 100;
const NODES_ALONE = 1_000_000;
/** Empty tasks are spawned this many at a time, and then all are awaited. */
const WINDOW = 1000;
const WARM_UP_MS = 1000;
/** Memory is read after the first of this many equal parts, and after the last. */
const PARTS = 5;
/** `--iters` is cut to these. */
const MOST_CALLS = 200_000;
const MOST_STEPS = 1000;

const PUBLISHED: Record<string, [Tree, Tally]> = {
  geometric: [
    { t: 1, a: 3, d: 10, b: 4, r: 19, q: 0, m: 0 },
    { nodes: 4130071, depth: 10, leaves: 3305118 },
  ],
  binomial: [
    { t: 0, a: 0, d: 0, b: 2000, r: 42, q: 0.124875, m: 8 },
    { nodes: 4112897, depth: 1572, leaves: 3599034 },
  ],
};

function serially(tree: Tree, budget: number): Tally {
  const tally = total([]);
  walk(tree, root_of(tree), tally, budget);
  return tally;
}

/** Only when it runs, since `lci bench --help` loads every program. */
function define_tasks() {
  let tally = total([]);
  const search = define_task("search", (tree: string, nodes: Int32Array, budget: number): void => {
    const left = walk(PUBLISHED[tree][0], nodes, tally, budget);
    for (const half of halves(left)) spawn(search, tree, half, budget);
  });
  const take_tally = define_task("take_tally", () => {
    const taken = tally;
    tally = total([]);
    return taken;
  });
  const walk_alone = define_task("walk_alone", (tree: string) =>
    serially(PUBLISHED[tree][0], NODES_ALONE),
  );
  const empty = define_task("empty", () => {});
  const resident = define_task("resident", () => process.memoryUsage.rss() / 2 ** 20);
  const point = define_task("point", point_value);
  const Idler = define_actor(
    "Idler",
    class {
      empty(): void {}
    },
  );
  return { search, take_tally, walk_alone, empty, resident, point, Idler };
}

type Tasks = ReturnType<typeof define_tasks>;

async function seconds_of(work: () => unknown): Promise<number> {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

function each<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

function everywhere<A extends unknown[], R>(call: SpawnBuilder<A, R>): Promise<R[]> {
  const threads = lci.get_thread_n();
  const on = (worker: number) => call.rank(Math.floor(worker / threads)).thread(worker % threads)();
  return Promise.all(each(lci.get_rank_n() * threads, on));
}

/** `limit` is the speed-up of workers that never talk, which is less if cores slow each other. */
async function uts_row({ search, take_tally, walk_alone }: Tasks, name: string): Promise<Row> {
  const [tree, published] = PUBLISHED[name];
  function verify(found: Tally): void {
    if (JSON.stringify(found) !== JSON.stringify(published))
      throw new Error(`the ${name} tree came out as ${JSON.stringify(found)}`);
  }
  async function in_parallel(budget: number): Promise<void> {
    await finish(() => spawn(search, name, root_of(tree), budget));
    verify(total(await everywhere(spawn_x(take_tally))));
  }
  // One search warms every worker up.
  if (name === Object.keys(PUBLISHED)[0]) await in_parallel(NODES_PER_WARM_UP_TASK);
  const serial_s = await seconds_of(() => verify(serially(tree, 2 ** 30)));
  const parallel_s = await seconds_of(() => in_parallel(NODES_PER_TASK));
  const all_alone_s = await seconds_of(() => everywhere(spawn_x(walk_alone, name)));
  const nodes_alone = lci.get_rank_n() * lci.get_thread_n() * NODES_ALONE;
  const limit = nodes_alone / all_alone_s / (published.nodes / serial_s);
  return { tree: name, ...published, serial_s, parallel_s, speed_up: serial_s / parallel_s, limit };
}

async function empty_row({ empty, resident }: Tasks, count: number): Promise<Row> {
  const [rank, thread] = lci.get_rank_n() > 1 ? [1, 0] : [0, 1];
  const elsewhere = spawn_x(empty).rank(rank).thread(thread);
  async function run(tasks: number): Promise<void> {
    for (let left = tasks; left > 0; left -= WINDOW)
      await Promise.all(each(Math.min(left, WINDOW), elsewhere));
  }
  async function resident_mib(): Promise<number> {
    const sizes = await Promise.all(each(rank + 1, (one) => spawn_x(resident).rank(one)()));
    return sizes.reduce((sum, size) => sum + size);
  }
  for (const end = performance.now() + WARM_UP_MS; performance.now() < end; ) await run(WINDOW);
  const first = Math.ceil(count / PARTS);
  let seconds = await seconds_of(() => run(first));
  const early_mib = await resident_mib();
  seconds += await seconds_of(() => run(count - first));
  const late_mib = await resident_mib();
  return { empty_tasks: count, per_second: count / seconds, early_mib, late_mib };
}

async function call_row({ empty, Idler }: Tasks, calls: number): Promise<Row> {
  const [rank, thread] = lci.get_rank_n() > 1 ? [1, 0] : [0, 1];
  const actor = await spawn_actor_x(Idler).rank(rank).thread(thread)();
  async function round_trip_us(call: () => PromiseLike<void>): Promise<number> {
    async function run(): Promise<void> {
      for (let left = calls; left > 0; left--) await call();
    }
    await run();
    return (1e6 * (await seconds_of(run))) / calls;
  }
  const task_us = await round_trip_us(spawn_x(empty).rank(rank).thread(thread));
  return { calls, task_us, actor_us: await round_trip_us(() => actor.empty()) };
}

export default {
  about: "the task runtime: tree search against a serial loop, empty tasks, calls and task graphs",
  columns: {
    serial_s: "the whole search in one loop",
    parallel_s: "the whole search as tasks on all workers",
    speed_up: "the first to the second",
    limit: "the speed-up of workers that never communicate",
    per_second: "empty tasks sent to one other worker and answered",
    early_mib: "resident memory after a fifth of the tasks",
    late_mib: "the same after all",
    task_us: "a call to a task on another worker, and back",
    actor_us: "the same for an actor's method",
    metg_us: "the shortest task, overhead included, that keeps 50% efficiency",
    best_efficiency: "the most that any size of task reached",
  },
  ranks: 1,
  threads: 2,
  bind: true,
  iterations: 5_000_000,
  flags: { only: ["all", "uts", "empty", "call", "graphs"] },
  refusal: (ranks, threads) => (ranks * threads > 1 ? undefined : "needs two ranks or two threads"),
  async *run({ iterations, flags: { only } }) {
    const tasks = define_tasks();
    const steps = Math.min(iterations, MOST_STEPS);
    const measures: Record<string, (() => Promise<Row>)[]> = {
      uts: Object.keys(PUBLISHED).map((name) => () => uts_row(tasks, name)),
      empty: [() => empty_row(tasks, iterations)],
      call: [() => call_row(tasks, Math.min(iterations, MOST_CALLS))],
      graphs: Object.keys(GRAPHS).map((name) => () => graph_row(tasks.point, name, steps)),
    };
    for (const measure of measures[only as string] ?? Object.values(measures).flat()) {
      const row = await run_tasks(measure);
      if (row !== undefined) yield row;
    }
  },
} satisfies Benchmark;
