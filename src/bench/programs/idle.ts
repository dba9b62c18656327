// Rank 1 waits three seconds, then for messages 50 ms apart. A wake-up is timed as a round trip.
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "../../index.ts";
import { type Benchmark, quantile } from "../benchmark.ts";
import { needs_two_ranks } from "../turns.ts";

const [LONG_MS, GAP_MS] = [3000, 50];

export default {
  about: "what a waiting rank costs, and how soon it wakes",
  columns: {
    percent_of_core: "what the waiting rank uses",
    first_wake_us: "a round trip after 3 s of waiting",
    median_wake_us: "a round trip after 50 ms",
  },
  ranks: 2,
  bind: true,
  iterations: 20,
  flags: { wait: ["block", "await"] },
  refusal: needs_two_ranks,
  async *run({ iterations, flags }) {
    const byte = new Uint8Array(1);
    const route = lci.get_route(1 - lci.get_rank_me());
    lci.barrier();
    if (lci.get_rank_me() === 1) {
      const receive = lci.post_recv_x(0, byte);
      const [used, start] = [process.cpuUsage(), performance.now()];
      let share = 0;
      for (let round = 0; round <= iterations; round++) {
        await (flags.wait === "await" ? receive.promise() : receive());
        lci.post_send(0, byte);
        const { user, system } = process.cpuUsage(used);
        share ||= (user + system) / 1000 / (performance.now() - start);
      }
      await lci.send_value(0, share);
      return;
    }
    const trips = [];
    for (let round = 0; round <= iterations; round++) {
      await sleep(round === 0 ? LONG_MS : GAP_MS);
      const start = performance.now();
      lci.post_send(1, byte);
      lci.post_recv(1, byte);
      trips.push((performance.now() - start) * 1000);
    }
    const percent_of_core = ((await lci.recv_value(1)) as number) * 100;
    yield { route, percent_of_core, first_wake_us: trips[0], median_wake_us: quantile(trips, 0.5) };
  },
} satisfies Benchmark;
