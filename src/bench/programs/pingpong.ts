// Each thread has its own device. Ranks pair up, thread by thread; on one rank, threads do.
import * as lci from "../../index.ts";
import type { Benchmark, Row } from "../benchmark.ts";

const BATCH = 100;
const REPORT_TAG = 1;
const WARM_UP_TAG = 2;
/** The JIT needs about this long to finish, while ranks keep every core busy. */
const WARM_UP_MS = 1000;

function row_of(size: number, iterations: number): Row {
  const [me, thread, ranks, threads] = [
    lci.get_rank_me(),
    lci.get_thread_me(),
    lci.get_rank_n(),
    lci.get_thread_n(),
  ];
  const [peer, peer_thread] = ranks > 1 ? [me ^ 1, thread] : [me, thread ^ 1];
  const leads = (ranks > 1 ? me : thread) % 2 === 0;
  const [outbox, inbox] = [new Uint8Array(size), new Uint8Array(size)];
  const [received, sent] = [lci.alloc_cq(), lci.alloc_cq()];
  const send = lci.post_send_x(peer, outbox, 0, sent).remote_thread(peer_thread).allow_retry(false);
  const receive = lci.post_recv_x(peer, inbox, 0, received);

  function finish(answer: lci.Status, cq: lci.CompletionQueue): void {
    let status = answer;
    while (!status.is_done()) {
      lci.progress();
      status = lci.cq_pop(cq);
    }
    if (status.is_error()) throw status.error;
  }

  function round_trips(count: number): void {
    for (let round = 1; round <= count; round++) {
      outbox[0] = outbox[size - 1] = round;
      if (leads) finish(send(), sent);
      finish(receive(), received);
      if (!leads) finish(send(), sent);
      if (inbox[0] !== outbox[0] || inbox[size - 1] !== outbox[size - 1])
        throw new Error("wrong payload");
    }
  }

  /** One-way microseconds of each batch; the clock is too slow to read for each message. */
  function measure(total: number): number[] {
    const samples = [];
    for (let left = total; left > 0; left -= BATCH) {
      const count = Math.min(left, BATCH);
      const start = performance.now();
      round_trips(count);
      samples.push(((performance.now() - start) * 500) / count);
    }
    return samples.sort((a, b) => a - b);
  }

  function warm_up(): void {
    const end = performance.now() + WARM_UP_MS;
    const goes_on = Uint8Array.of(1);
    while (goes_on[0]) {
      measure(Math.ceil(iterations / 100));
      goes_on[0] = Number(performance.now() < end);
      if (leads) lci.post_send_x(peer, goes_on, WARM_UP_TAG).remote_thread(peer_thread)();
      else lci.post_recv(peer, goes_on, WARM_UP_TAG);
    }
  }

  const route = lci.get_route(peer);
  warm_up();
  lci.barrier();
  const began = performance.now();
  const samples = measure(iterations);
  const rate = (iterations * 1000) / (performance.now() - began);
  if (leads)
    lci
      .post_send_x(0, Float64Array.of(samples[samples.length >> 1], rate), REPORT_TAG)
      .remote_thread(0)();

  const result = { route, size, median_us: 0, per_second: 0 };
  const pairs = (ranks * threads) / 2;
  for (let pair = 0; me === 0 && thread === 0 && pair < pairs; pair++) {
    const report = new Float64Array(2);
    lci.post_recv(lci.ANY_SOURCE, report, REPORT_TAG);
    result.median_us += report[0] / pairs;
    result.per_second += report[1];
  }
  return result;
}

export default {
  about: "one-way latency",
  ranks: 2,
  bind: true,
  sizes: [8],
  iterations: 100_000,
  refusal: (ranks, threads) =>
    (ranks > 1 ? ranks : threads) % 2 === 0
      ? undefined
      : "needs an even number of ranks, or one rank with an even number of threads",
  *run({ sizes, iterations }) {
    for (const size of sizes) yield row_of(size, iterations);
  },
} satisfies Benchmark;
