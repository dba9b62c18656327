import { open_mpi_task_graphs, starpu_task_graphs } from "../baselines/index.ts";
import { baseline, type Figures, lci, rows_of, type Suite } from "../suite.ts";

const JOBS = { threads: "-n 1 -t 2", ranks: "-n 2 -t 1" };
const TREES = ["geometric", "binomial"];
const EMPTY = "empty tasks to another thread, per second";
const POOLS = ["bun-lci", "piscina", "tinypool"];
const [EARLY, LATE] = ["memory after 0.2 million tasks, MiB", "memory after 1 million tasks, MiB"];

const serial = (tree: string, workers: string) =>
  `${tree} UTS, serial run beside the ${workers}, s`;
const parallel = (tree: string, workers: string) => `${tree} UTS on 2 ${workers}, s`;

const pooled = (pool: string) => `empty tasks through a pool of ${pool}, per second`;
const metg = (graph: string, system: string) => `METG of the ${graph} on ${system}, µs`;

function metgs(system: string, rows: { graph: string; metg_us: number }[]): Figures {
  return Object.fromEntries(rows.map(({ graph, metg_us }) => [metg(graph, system), metg_us]));
}

function calls(workers: string, shape: string): Figures {
  const [{ task_us, actor_us }] = lci(`bench tasks ${shape} --only call --json`);
  return {
    [`a call to a task and back on 2 ${workers}, µs`]: task_us,
    [`a call to an actor and back on 2 ${workers}, µs`]: actor_us,
  };
}

function uts(workers: string, shape: string): Figures {
  const figures: Figures = {};
  for (const { tree, serial_s, parallel_s, limit } of lci(
    `bench tasks ${shape} --only uts --json`,
  )) {
    figures[serial(tree, workers)] = serial_s;
    figures[parallel(tree, workers)] = parallel_s;
    figures[`${tree} UTS, speed-up of 2 ${workers} that never communicate`] = limit;
  }
  return figures;
}

function empty(): Figures {
  const [row] = lci("bench tasks --only empty --iters 1000000 --json");
  return { [EMPTY]: row.per_second, [EARLY]: row.early_mib, [LATE]: row.late_mib };
}

export default {
  runs: [
    ...Object.entries(JOBS).map((job) => () => uts(...job)),
    empty,
    ...Object.entries(JOBS).flatMap(([workers, shape]) => [
      () => calls(workers, shape),
      () => metgs(`2 ${workers}`, lci(`bench tasks ${shape} --only graphs --json`)),
    ]),
    () => metgs("Open MPI", baseline(open_mpi_task_graphs(), "1000")),
    () => metgs("StarPU", baseline(starpu_task_graphs(), "1000")),
    ...POOLS.map((pool) => () => ({
      [pooled(pool)]: rows_of([process.execPath, "bench/programs/pools.ts", pool])[0].per_second,
    })),
  ],
  rounds: 3,
  ratios: [
    ...Object.keys(JOBS).flatMap((workers) =>
      TREES.map((tree) => ({
        what: `speed-up of the ${tree} UTS on 2 ${workers}`,
        of: serial(tree, workers),
        to: parallel(tree, workers),
        at_least: 1.7,
      })),
    ),
    ...Object.keys(JOBS).map((workers) => ({
      what: `METG of the stencil on 2 ${workers}, against StarPU`,
      of: metg("stencil", `2 ${workers}`),
      to: metg("stencil", "StarPU"),
      at_most: 1,
    })),
    ...POOLS.slice(1).map((pool) => ({
      what: `empty tasks through a pool, against ${pool}`,
      of: pooled(POOLS[0]),
      to: pooled(pool),
      at_least: 10,
    })),
    { what: "memory after five times as many tasks", of: LATE, to: EARLY, at_most: 1.1 },
  ],
} satisfies Suite;
