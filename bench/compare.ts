// Runs the ping-pong and its baselines in turns, and prints medians.
import { execFileSync } from "node:child_process";
import * as baselines from "./baselines/index.ts";

const ROUNDS = 7;

function run([program, ...args]: string[], env = {}): string {
  return execFileSync(program, args, {
    encoding: "utf8",
    timeout: 60_000,
    env: { ...process.env, ...env },
  });
}

function baseline({ argv, env }: baselines.Baseline, iterations = 100_000): () => number {
  return () => JSON.parse(run([...argv, "pingpong", String(iterations), "8"], env)).median_us;
}

const lci = (words: string) => run([process.execPath, "src/cli/main.ts", ...words.split(" ")]);
const latency = (shape: string) => JSON.parse(lci(`bench pingpong ${shape} --json`)).latency_us;

const measures: Record<string, () => number> = {
  "Open MPI in C, µs": baseline(baselines.open_mpi()),
  "two processes, µs": () => latency("-n 2"),
  "two threads, µs": () => latency("-n 1 -t 2"),
  "one cache line in C, µs": baseline(baselines.cache_line()),
  "mpi4py, µs": baseline(baselines.mpi4py(), 20_000),
  "bare UCX in C, µs": baseline(baselines.bare_ucx("shm")),
  "bare libfabric in C, µs": baseline(baselines.bare_ofi("shm")),
  "postMessage, µs": baseline(baselines.post_message(), 5000),
  "Bun's TCP sockets, µs": baseline(baselines.bun_tcp(), 5000),
  "start and end, s": () => {
    const start = performance.now();
    lci("run -n 2 bench/idle_rank.ts");
    return (performance.now() - start) / 1000;
  },
  "added memory, MiB": () => Number(lci("run -n 2 bench/idle_rank.ts")),
};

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
