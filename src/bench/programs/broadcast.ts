import * as lci from "../../index.ts";
import { collective_benchmark } from "../collective.ts";

export default collective_benchmark(
  "time until all ranks have rank 0's bytes",
  [8, 2 ** 20],
  ["auto", "binomial", "pipeline"],
  (size, algorithm) => {
    const buffer = new Uint8Array(size).fill(lci.get_rank_me() === 0 ? 1 : 2);
    return {
      call: lci.broadcast_x(buffer, 0).algorithm(algorithm),
      is_right: () => buffer.every((byte) => byte === 1),
    };
  },
);
