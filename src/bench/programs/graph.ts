// A ping-pong as a graph loop beside the hand-written one, and how much of an exchange a graph hides
// behind computation. Rank 0 leads, and tells rank 1 how many rounds come next.
import * as graph from "../../graph/index.ts";
import * as lci from "../../index.ts";
import { type Benchmark, mean, type Row } from "../benchmark.ts";

const PLAN_TAG = 1;
const BATCH = 1000;
/** The JIT needs about this long to finish, while ranks keep every core busy. */
const WARM_UP_MS = 1000;
const EXCHANGE_MS = 10;
const OVERLAP_SAMPLES = 25;

/** Rank 0's number, on both ranks. */
function agreed(count: number): number {
  const word = Float64Array.of(count);
  (lci.get_rank_me() === 0 ? lci.post_send : lci.post_recv)(1 - lci.get_rank_me(), word, PLAN_TAG);
  return word[0];
}

function timed(action: () => unknown): number {
  const start = performance.now();
  action();
  return performance.now() - start;
}

/** Round trips of one buffer. Rank 1 returns it as it came, so rank 0 can check what comes back. */
class PingPong {
  readonly #leads = lci.get_rank_me() === 0;
  readonly #outbox: Uint8Array;
  readonly #inbox: Uint8Array;
  readonly #cq = lci.alloc_cq();
  readonly #posts: (() => lci.Status)[];
  readonly #rounds = graph.alloc_variable("int32");
  readonly #loop: graph.BoundGraph;
  #stamp = 0;

  constructor(size: number) {
    const peer = 1 - lci.get_rank_me();
    this.#inbox = lci.alloc_memory(size);
    this.#outbox = this.#leads ? lci.alloc_memory(size) : this.#inbox;
    const send = lci.post_send_x(peer, this.#outbox).allow_retry(false);
    const receive = lci.post_recv_x(peer, this.#inbox);
    const [first, second] = this.#leads ? [send, receive] : [receive, send];
    const [loop, round] = [graph.alloc_graph(), graph.alloc_graph()];
    graph.graph_add(round, second, graph.graph_add(round, first));
    graph.graph_add(round, graph.calculate_x(this.#rounds, this.#rounds, "-", 1));
    graph.graph_while(loop, this.#rounds, round);
    this.#loop = graph.graph_bind(loop);
    this.#posts = [first.comp(this.#cq), second.comp(this.#cq)];
  }

  #finish(answer: lci.Status): void {
    let status = answer;
    while (!status.is_done()) {
      lci.progress();
      status = lci.cq_pop(this.#cq);
    }
    if (status.is_error()) throw status.error;
  }

  by_hand(rounds: number): void {
    const [first, second] = this.#posts;
    for (let round = 0; round < rounds; round++) {
      this.#finish(first());
      this.#finish(second());
    }
  }

  as_graph(rounds: number) {
    this.#rounds.value = rounds;
    return graph.execute_x(this.#loop);
  }

  /** The milliseconds that some round trips take. */
  time(round_trips: () => unknown): number {
    const last = this.#inbox.length - 1;
    if (this.#leads) this.#outbox[last] = ++this.#stamp;
    const milliseconds = timed(round_trips);
    if (this.#inbox[last] !== this.#outbox[last]) throw new Error("wrong payload");
    return milliseconds;
  }
}

function latency_row(size: number, iterations: number): Row {
  const pair = new PingPong(size);
  const batch = Math.min(BATCH, iterations);
  const sample = () => [
    pair.time(() => pair.by_hand(batch)),
    pair.time(() => pair.as_graph(batch)()),
  ];
  for (const end = performance.now() + WARM_UP_MS; agreed(Number(performance.now() < end)); )
    sample();
  const samples = Array.from({ length: Math.ceil(iterations / batch) }, sample);
  const [by_hand_us, graph_us] = [0, 1].map(
    (at) => (mean(samples.map((both) => both[at])) * 500) / batch,
  );
  return {
    route: lci.get_route(1 - lci.get_rank_me()),
    size,
    by_hand_us,
    graph_us,
    ratio: graph_us / by_hand_us,
  };
}

let sink = 1;

/** A fixed amount of work, so that time taken from it shows. */
function compute(steps: number): void {
  let state = sink;
  for (let step = 0; step < steps; step++) state = (Math.imul(state, 1664525) + step) | 0;
  sink = state;
}

/** The share hidden is the time saved, against doing one after the other, over the exchange's time. */
function overlap_row(size: number, iterations: number): Row {
  const pair = new PingPong(size);
  const leads = lci.get_rank_me() === 0;
  const sync = lci.alloc_sync();
  function exchange(rounds: number, offload: boolean, steps: number): number {
    const run = pair.as_graph(agreed(rounds));
    return pair.time(() => {
      run
        .offload(offload && leads)
        .comp(sync)
        .allow_done(false)();
      if (leads) compute(steps);
      const [{ error }] = lci.sync_wait(sync);
      if (error) throw error;
    });
  }
  const fitting = (count: number, took: number, wanted: number) =>
    Math.max(Math.round(count * Math.min(wanted / took, 10)), 1);
  let [rounds, steps] = [1, 100_000];
  const sample = () => {
    const exchange_ms = exchange(rounds, false, 0);
    const compute_ms = leads ? timed(() => compute(steps)) : 1;
    return [exchange_ms, compute_ms, exchange(rounds, false, steps), exchange(rounds, true, steps)];
  };
  const means = (count: number) => {
    const samples = Array.from({ length: count }, sample);
    return samples[0].map((_, at) => mean(samples.map((times) => times[at])));
  };
  for (const end = performance.now() + 2 * WARM_UP_MS; agreed(Number(performance.now() < end)); ) {
    const [exchange_ms, compute_ms] = means(3);
    rounds = fitting(rounds, exchange_ms, EXCHANGE_MS);
    steps = fitting(steps, compute_ms, EXCHANGE_MS);
  }
  const [exchange_ms, compute_ms, ...together] = means(Math.min(OVERLAP_SAMPLES, iterations));
  const [hidden_in_place, hidden_offloaded] = together.map(
    (total) => (exchange_ms + compute_ms - total) / exchange_ms,
  );
  return { size, exchange_ms, compute_ms, hidden_in_place, hidden_offloaded };
}

export default {
  about: "a ping-pong as a graph loop, and the overlap of an offloaded exchange",
  columns: {
    by_hand_us: "one way, with posts",
    graph_us: "one way, as a graph loop",
    ratio: "the second to the first",
    exchange_ms: "the exchanges alone",
    compute_ms: "the computation alone",
    hidden_in_place: "the share of the exchanges that the computation hides",
    hidden_offloaded: "the same, with the graph offloaded",
  },
  ranks: 2,
  bind: false,
  sizes: [8, 1 << 20],
  iterations: 100_000,
  flags: { test: ["both", "pingpong", "overlap"] },
  refusal: (ranks, threads, { sizes }) =>
    ranks === 2 && threads === 1 && !sizes.includes(0)
      ? undefined
      : "needs two ranks of one thread, and sizes above 0",
  *run({ sizes, iterations, flags }) {
    // Large messages get fewer rounds, so that every size takes about as long.
    const rounds = (size: number) => Math.ceil(iterations / Math.max(size / 1024, 1));
    for (const size of flags.test === "overlap" ? [] : sizes) yield latency_row(size, rounds(size));
    if (flags.test === "pingpong") return;
    lci.g_runtime_fina();
    lci.g_runtime_init_x().shared(true)();
    for (const size of sizes) yield overlap_row(size, iterations);
  },
} satisfies Benchmark;
