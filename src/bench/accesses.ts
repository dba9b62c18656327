// One put, get or atomic at a time, each until it has taken effect. The target only waits.
import * as lci from "../index.ts";
import { type Benchmark, time_columns } from "./benchmark.ts";
import { PAIRED, pair_up, sweep, times_of } from "./pairs.ts";

const BATCH = 100;

type Access = (rank: number, buffer: Uint8Array, rmr: lci.Rmr) => () => lci.Status;

export function accessing(about: string, access: Access): Benchmark {
  return {
    ...PAIRED,
    about,
    sizes: [8],
    iterations: 100_000,
    columns: time_columns("one whole access, as the mean of all pairs"),
    flags: { memory: ["alloc_memory", "array"] },
    async *run(settings) {
      const pair = await pair_up(settings);
      const room = Math.max(...settings.sizes, 8);
      const memory =
        settings.flags.memory === "array" ? new Uint8Array(room) : lci.alloc_memory(room);
      const rmr = lci.unpack_rmr(await pair.trade(lci.get_rmr(lci.register_memory(memory)).pack()));
      const work_for = (size: number) => {
        const once = access(pair.peer, new Uint8Array(size).fill(1), rmr);
        return (count: number) => {
          for (let left = pair.leads ? count : 0; left > 0; left--) once();
        };
      };
      yield* sweep(pair, settings, BATCH, work_for, (timing) =>
        times_of(timing, 1, { way: lci.get_stats().direct > 0 ? "direct" : "transport" }),
      );
    },
  };
}
