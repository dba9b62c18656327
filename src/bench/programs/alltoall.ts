import * as lci from "../../index.ts";
import { collective_benchmark } from "../collective.ts";

export default collective_benchmark(
  "time of an exchange of --size bytes between every two ranks",
  [8, 2 ** 20],
  ["auto", "bruck", "pairwise"],
  (size, algorithm) => {
    const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];
    const mark = (from: number, to: number) => (from * n + to + 1) & 255;
    const recv = new Uint8Array(size * n);
    const send = recv.map((_, index) => mark(me, Math.floor(index / size)));
    return {
      call: lci.alltoall_x(send, recv).algorithm(algorithm),
      is_right: () => recv.every((byte, index) => byte === mark(Math.floor(index / size), me)),
    };
  },
);
