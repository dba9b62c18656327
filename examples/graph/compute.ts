// What the examples share: the choice of where a graph runs, and something to overlap it with.
import * as lci from "bun-lci";
import { execute_x, type Token } from "bun-lci/graph";

/** With `--offload`, graphs run in the offload thread, which needs a shared device. */
const offload = process.argv.includes("--offload");

export function join_job() {
  lci.g_runtime_init_x().shared(offload)();
  const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];
  return { me, n, next: (me + 1) % n, previous: (me + n - 1) % n };
}

/** Numbers that an offloaded graph can reach too. */
export function shared_numbers(length: number): Float64Array {
  return new Float64Array(new SharedArrayBuffer(length * 8));
}

/** Runs a graph while this thread computes for 5 ms without entering the library. */
export async function overlap(token: Token): Promise<void> {
  const ended = execute_x(token).offload(offload).promise();
  for (const end = performance.now() + 5; performance.now() < end; );
  await ended;
}
