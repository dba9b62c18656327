// What programs do, against the same in MPI. All patterns run in turn in one process.
import { figure, ours, theirs } from "../patterns.ts";
import type { Suite } from "../suite.ts";

const PASSES = 8;
const EVEN = { far: 1, near: 1.25 };
const [COLUMN, COLUMN_BY_HAND] = ["column:8000:3000", "column_by_hand:8000:3000"];
const COLD = "plain:8:100000";

/** The most that our time may be of Open MPI's. */
const TARGETS = {
  "plain:8:50000": EVEN,
  "fresh:8:50000": EVEN,
  "wildcard:8:50000": EVEN,
  "window_kept:8:5000": { far: 0.7, near: 1 },
  "window_fresh:8:5000": EVEN,
  "window_scrambled:8:5000": EVEN,
  "window_active:100:5000": EVEN,
  "exchange:2048:20000": { far: 1.1, near: 1.3 },
  "plain:1048576:200": { far: 0.75, near: 0.75 },
  "plain:16777216:8": { far: 0.6, near: 0.6 },
  "window_unexpected:8:3000": EVEN,
  "window_third_peer:8:3000": EVEN,
  "window_doubles:32:3000": EVEN,
  "window_wide_tags:8:3000": EVEN,
  "window_context:8:3000": EVEN,
  "window_device:8:3000": EVEN,
  "window_handler:8:3000": EVEN,
  "window_counter:8:3000": EVEN,
  "window_synchronizer:8:3000": EVEN,
  [COLUMN]: EVEN,
  [COLUMN_BY_HAND]: EVEN,
  "barrier:0:50000": EVEN,
  "allreduce:8:50000": EVEN,
  "allreduce:65536:2000": EVEN,
  "allreduce:8388608:10": EVEN,
};
const ALL = Object.keys(TARGETS);
const OF_THREADS = ALL.filter((pattern) => !/^(barrier|allreduce)/.test(pattern));

function ratio(pattern: string, of: string, to: string, at_most: number | Record<string, number>) {
  const [name, size] = pattern.split(":");
  return {
    what: `${name}, ${size} B: ${of} to ${to}`,
    of: figure(of, pattern),
    to: figure(to, pattern),
    at_most,
  };
}

export default {
  runs: [
    theirs("Open MPI", PASSES, ALL),
    ours("processes", "-n 2", PASSES, ALL),
    ours("threads", "-n 1 -t 2", PASSES, OF_THREADS),
    theirs("cold Open MPI", 0, [COLD]),
    ours("cold processes", "-n 2", 0, [COLD]),
  ],
  ratios: [
    ...Object.entries(TARGETS).map(([pattern, most]) =>
      ratio(pattern, "processes", "Open MPI", most),
    ),
    {
      what: "a strided column to one packed by hand",
      of: figure("processes", COLUMN),
      to: figure("processes", COLUMN_BY_HAND),
      at_most: 0.5,
    },
    ratio(COLD, "cold processes", "cold Open MPI", { far: 3, near: 7 }),
    ...OF_THREADS.map((pattern) => ratio(pattern, "threads", "processes", 1.05)),
  ],
} satisfies Suite;
