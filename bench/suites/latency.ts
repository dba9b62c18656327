// Eight bytes, one way, between two cores of one host.
import * as baselines from "../baselines/index.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const MPI = "Open MPI in C, µs";

function theirs(name: string, program: baselines.Baseline, words = "pingpong 100000 8") {
  return () => ({ [name]: baseline(program, words)[0].median_us });
}

function ours(name: string, flags: string) {
  return () => ({ [name]: lci(`bench pingpong --json ${flags}`.trim())[0].median_us });
}

export default {
  runs: [
    theirs(MPI, baselines.open_mpi()),
    ours("reused builders, µs", ""),
    ours("fresh builders, µs", "--builders fresh"),
    theirs(
      "Open MPI with MPI_THREAD_MULTIPLE, µs",
      baselines.open_mpi("shm", { thread_multiple: true }),
    ),
    ours("active messages, µs", "--api am"),
    ours("blocking calls, µs", "--wait block"),
    () => ({
      "after using every backend and completion kind, µs": lci(
        "run -n 2 --bind core bench/programs/mixed.ts",
      )[0].median_us,
    }),
    ours("two threads, µs", "-n 1 -t 2"),
    ours("a shared device, µs", "--devices shared"),
    ours("a progress thread, µs", "--progress-thread --bind none --iters 2000"),
    theirs("one cache line in C, µs", baselines.cache_line()),
    theirs("mpi4py, µs", baselines.mpi4py(), "pingpong 20000 8"),
    theirs("postMessage, µs", baselines.post_message(), "pingpong 5000 8"),
    ours("awaited, µs", "-n 1 -t 2 --wait await"),
    theirs("postMessage of an object, µs", baselines.post_message(), "object 5000 8"),
    ours("send_value of an object, µs", "-n 1 -t 2 --api value --iters 30000"),
    theirs("Bun's TCP sockets, µs", baselines.bun_tcp(), "pingpong 5000 8"),
  ],
  ratios: [
    { what: "reused builders to Open MPI", of: "reused builders, µs", to: MPI, at_most: 1 },
    { what: "fresh builders to Open MPI", of: "fresh builders, µs", to: MPI, at_most: 1.25 },
    { what: "postMessage to awaited", of: "postMessage, µs", to: "awaited, µs", at_least: 10 },
    {
      what: "postMessage to send_value",
      of: "postMessage of an object, µs",
      to: "send_value of an object, µs",
      at_least: 5,
    },
  ],
} satisfies Suite;
