import * as baselines from "../baselines/index.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const mpi = baselines.open_mpi();

export default {
  runs: [
    () => ({ "Open MPI, µs": baseline(mpi, "pingpong 100000 8")[0].median_us }),
    () => ({ "two processes, µs": lci("bench pingpong -n 2 --json")[0].median_us }),
    () => ({ "two threads, µs": lci("bench pingpong -n 1 -t 2 --json")[0].median_us }),
  ],
  ratios: [{ what: "8 B latency", of: "two processes, µs", to: "Open MPI, µs", at_most: 1 }],
} satisfies Suite;
