// Windows of 64 messages over TCP, and beside mpi4py: millions of 8-byte messages a second.
import * as baselines from "../baselines/index.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const COALESCED = { LCI_ATTR_COALESCE: "1" };

const millions = (name: string) => `${name}, million/s`;

function theirs(name: string, program: baselines.Baseline, windows: number) {
  return () => ({ [millions(name)]: baseline(program, `rate ${windows} 8`)[0].per_second / 1e6 });
}

function ours(name: string, flags: string, env = {}) {
  return () => ({ [millions(name)]: lci(`bench rate --json ${flags}`, env)[0].per_second / 1e6 });
}

function ratio(of: string, to: string, at_least: number) {
  return { what: `${of} to ${to}`, of: millions(of), to: millions(to), at_least };
}

export default {
  // Each runs for about a second, as a mean includes pauses.
  runs: [
    ours("shared memory", "--iters 150000"),
    theirs("mpi4py", baselines.mpi4py(), 30_000),
    theirs("Open MPI over TCP", baselines.open_mpi("tcp"), 3000),
    ours("ucx:tcp coalesced", "--iters 40000 --backend ucx:tcp", COALESCED),
    ours("ofi:tcp coalesced", "--iters 40000 --backend ofi:tcp", COALESCED),
    ours("ucx:tcp", "--iters 2000 --backend ucx:tcp"),
  ],
  ratios: [
    ratio("shared memory", "mpi4py", 1),
    ratio("ucx:tcp coalesced", "Open MPI over TCP", 10),
    ratio("ofi:tcp coalesced", "Open MPI over TCP", 10),
  ],
} satisfies Suite;
