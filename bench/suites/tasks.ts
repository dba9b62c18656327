import { type Figures, lci, rows_of, type Suite } from "../suite.ts";

const JOBS = { threads: "-n 1 -t 2", ranks: "-n 2 -t 1" };
const TREES = ["geometric", "binomial"];
const EMPTY = "empty tasks to another thread, per second";
const TINYPOOL = "the same with tinypool, per second";
const [EARLY, LATE] = ["memory after 0.2 million tasks, MiB", "memory after 1 million tasks, MiB"];

const serial = (tree: string, workers: string) =>
  `${tree} UTS, serial run beside the ${workers}, s`;
const parallel = (tree: string, workers: string) => `${tree} UTS on 2 ${workers}, s`;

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
    () => ({
      [TINYPOOL]: rows_of([process.execPath, "bench/baselines/tinypool.ts"])[0].per_second,
    }),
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
    { what: "empty tasks, against tinypool", of: EMPTY, to: TINYPOOL, at_least: 5 },
    { what: "memory after five times as many tasks", of: LATE, to: EARLY, at_most: 1.1 },
  ],
} satisfies Suite;
