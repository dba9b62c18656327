// Eight bytes, one way, between two cores of one host.
import * as baselines from "../baselines/index.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const MULTIPLE = "Open MPI with MPI_THREAD_MULTIPLE, µs";

function theirs(name: string, program: baselines.Baseline, words = "pingpong 500000 8") {
  return () => ({ [name]: baseline(program, words)[0].mean_us });
}

function ours(name: string, flags: string) {
  return () => ({ [name]: lci(`bench pingpong --json --iters 500000 ${flags}`.trim())[0].mean_us });
}

export default {
  runs: [
    theirs("Open MPI in C, µs", baselines.open_mpi()),
    ours("reused builders, µs", ""),
    theirs(MULTIPLE, baselines.open_mpi("shm", { thread_multiple: true })),
    ours("active messages, µs", "--api am"),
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
    {
      what: "a shared device to MPI_THREAD_MULTIPLE",
      of: "a shared device, µs",
      to: MULTIPLE,
      at_most: 1.3,
    },
    { what: "postMessage to awaited", of: "postMessage, µs", to: "awaited, µs", at_least: 10 },
    {
      what: "postMessage to send_value",
      of: "postMessage of an object, µs",
      to: "send_value of an object, µs",
      at_least: 5,
    },
  ],
} satisfies Suite;
