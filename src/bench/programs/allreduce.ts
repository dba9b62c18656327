import * as lci from "../../index.ts";
import type { Benchmark } from "../benchmark.ts";
import { collective_benchmark } from "../collective.ts";

const DOUBLE = Float64Array.BYTES_PER_ELEMENT;

export default {
  ...collective_benchmark(
    "time of a sum of doubles on all ranks",
    [8, 2 ** 20],
    ["auto", "bruck", "recursive_doubling", "reduce_scatter_allgather", "ring"],
    (size, algorithm) => {
      const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];
      const recv = new Float64Array(size / DOUBLE);
      const send = recv.map((_, index) => index + me);
      return {
        call: lci.allreduce_x(send, recv, "sum").algorithm(algorithm),
        is_right: () => recv.every((sum, index) => sum === n * index + (n * (n - 1)) / 2),
      };
    },
  ),
  refusal: (_ranks, _threads, { sizes }) =>
    sizes.some((size) => size % DOUBLE !== 0) ? "needs sizes that are multiples of 8" : undefined,
} satisfies Benchmark;
