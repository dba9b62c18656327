// Runs the ping-pong and its Open MPI baseline in turns, and prints medians.
import { execFileSync } from "node:child_process";
import { mkdirSync } from "node:fs";

const ROUNDS = 7;
const MPI_FLAGS =
  "--allow-run-as-root -n 2 --bind-to core --mca pml ob1 --mca btl self,vader --mca oob_tcp_if_include lo";

function run(program: string, words: string): string {
  return execFileSync(program, words.split(" "), { encoding: "utf8", timeout: 60_000 });
}

const lci = (words: string) => run(process.execPath, `src/cli/main.ts ${words}`);
const latency = (shape: string) => JSON.parse(lci(`bench pingpong ${shape} --json`)).latency_us;

const measures: Record<string, () => number> = {
  "Open MPI in C, µs": () => Number(run("mpirun.openmpi", `${MPI_FLAGS} build/mpi_pingpong`)),
  "two processes, µs": () => latency("-n 2"),
  "two threads, µs": () => latency("-n 1 -t 2"),
  "start and end, s": () => {
    const start = performance.now();
    lci("run -n 2 bench/idle_rank.ts");
    return (performance.now() - start) / 1000;
  },
  "added memory, MiB": () => Number(lci("run -n 2 bench/idle_rank.ts")),
};

mkdirSync("build", { recursive: true });
run("mpicc.openmpi", "-O2 bench/mpi_pingpong.c -o build/mpi_pingpong");
const rounds = Array.from({ length: ROUNDS }, () =>
  Object.values(measures).map((measure) => measure()),
);
const median = (column: number) =>
  rounds.map((round) => round[column]).sort((a, b) => a - b)[ROUNDS >> 1];
console.table(
  Object.keys(measures).map((measure, column) => ({
    measure,
    median: median(column).toFixed(3),
    "× Open MPI": measure.endsWith("µs") ? (median(column) / median(0)).toFixed(2) : "",
  })),
);
