// Windows of 64 messages: millions of 8-byte messages a second, and bandwidth by size.
import * as baselines from "../baselines/index.ts";
import { plot } from "../plot.ts";
import { baseline, lci, type Suite } from "../suite.ts";

const SIZES = [2 ** 8, 2 ** 10, 2 ** 12, 2 ** 14, 2 ** 16, 2 ** 18, 2 ** 20, 2 ** 22];
const mpi = baselines.open_mpi();
const COALESCED = { LCI_ATTR_COALESCE: "1" };

const millions = (name: string) => `${name}, million/s`;
const speed = (who: string, size: number) => `${who}, ${size} B, GB/s`;

function theirs(name: string, program: baselines.Baseline, windows: number) {
  return () => ({ [millions(name)]: baseline(program, `rate ${windows} 8`)[0].per_second / 1e6 });
}

function ours(name: string, flags: string, env = {}) {
  return () => ({ [millions(name)]: lci(`bench rate --json ${flags}`, env)[0].per_second / 1e6 });
}

function ratio(of: string, to: string, at_least: number) {
  return { what: `${of} to ${to}`, of: millions(of), to: millions(to), at_least };
}

function their_bandwidth(size: number): [string, number] {
  const [{ per_second }] = baseline(mpi, `rate ${Math.min(2 ** 26 / size, 16384)} ${size}`);
  return [speed("Open MPI", size), (per_second * size) / 1e9];
}

export default {
  // Each runs for about a second, as a mean includes pauses.
  runs: [
    theirs("Open MPI", mpi, 150_000),
    ours("sends", "--iters 150000"),
    ours("active messages", "--iters 150000 --api am"),
    ours("two threads", "--iters 150000 -n 1 -t 2"),
    theirs("mpi4py", baselines.mpi4py(), 30_000),
    theirs("Open MPI over TCP", baselines.open_mpi("tcp"), 3000),
    ours("ucx:tcp coalesced", "--iters 40000 --backend ucx:tcp", COALESCED),
    ours("ofi:tcp coalesced", "--iters 40000 --backend ofi:tcp", COALESCED),
    ours("ucx:tcp", "--iters 2000 --backend ucx:tcp"),
    () => Object.fromEntries(SIZES.map(their_bandwidth)),
    () =>
      Object.fromEntries(
        lci(`bench bandwidth --json --iters 16384 --size ${SIZES}`).map((row) => [
          speed("bun-lci", row.size),
          row.mb_per_second / 1000,
        ]),
      ),
  ],
  ratios: [
    ratio("sends", "Open MPI", 1.3),
    ratio("active messages", "Open MPI", 1.7),
    ratio("two threads", "sends", 0.95),
    ratio("ucx:tcp coalesced", "Open MPI over TCP", 10),
    ratio("ofi:tcp coalesced", "Open MPI over TCP", 10),
    {
      what: "1 MiB bandwidth to Open MPI",
      of: speed("bun-lci", 2 ** 20),
      to: speed("Open MPI", 2 ** 20),
      at_least: 0.95,
    },
  ],
  finish(medians, placement) {
    const line = (who: string) => SIZES.map((size) => medians[speed(who, size)]);
    const title = `Bandwidth in GB/s, between ordinary arrays of two processes on ${placement} cores`;
    plot(`bandwidth_${placement}.svg`, title, SIZES, {
      "bun-lci": line("bun-lci"),
      "Open MPI in C": line("Open MPI"),
    });
  },
} satisfies Suite;
