// One rank sends as fast as it can to another, each with some operations outstanding. The rows are
// those of table III in "An Efficient Method for Stream Semantics over RDMA".
import * as lci from "../../index.ts";
import * as streams from "../../stream/index.ts";
import { type Benchmark, mean, type Row, type Settings } from "../benchmark.ts";

/** Outstanding receives and sends. */
const TABLE = [1, 2, 4, 8, 16, 32]
  .map((count) => [count, count])
  .concat([1, 2, 4, 8, 16].map((count) => [2 * count, count]));
const VARIANTS = {
  direct: { mode: "direct", patient: false },
  indirect: { mode: "indirect", patient: false },
  /** The paper's sender, which never waits for an advert. */
  hasty: { mode: "dynamic", patient: false },
  dynamic: { mode: "dynamic", patient: true },
} as const;
const WARM_UP_MS = 700;
const REPEATS = 5;
/** With random sizes, the largest as a multiple of the mean. */
const SPREAD = 4;

type Variant = keyof typeof VARIANTS;
interface Slot {
  bytes: Uint8Array;
  mr: lci.MemoryRegion;
}

function sizes_of(mean: number, count: number, is_random: boolean): number[] {
  // Multiples of the golden ratio cover (0, 1) evenly, and alike on both ranks.
  const random = (index: number) => -Math.log(((index + 1) * 0.6180339887498949) % 1);
  return Array.from({ length: count }, (_, index) =>
    is_random ? Math.ceil(mean * Math.min(random(index), SPREAD)) : mean,
  );
}

/** Keeps an operation outstanding on each slot, until `post` gives no more. */
function keep_posted(
  slots: Slot[],
  post: (slot: Slot, cq: lci.Comp) => unknown,
  on_end: (status: lci.Status) => void,
): void {
  const cq = lci.alloc_cq();
  let outstanding = slots.filter((slot) => post(slot, cq)).length;
  while (outstanding > 0) {
    const status = lci.cq_pop(cq);
    if (status.is_retry()) {
      lci.progress();
      continue;
    }
    if (status.is_error()) throw status.error;
    on_end(status);
    if (!post(status.user_context as Slot, cq)) outstanding--;
  }
  lci.free_cq(cq);
}

function send_all(stream: streams.Stream, slots: Slot[], sizes: number[]): void {
  const send = streams.send_x(stream, slots[0].bytes).allow_done(false);
  let next = 0;
  keep_posted(
    slots,
    (slot, cq) =>
      next < sizes.length &&
      send.buffer(slot.bytes).mr(slot.mr).size(sizes[next++]).user_context(slot).comp(cq)(),
    () => {},
  );
  streams.shutdown(stream);
}

function receive_all(stream: streams.Stream, slots: Slot[], total: number): void {
  const recv = streams.recv_x(stream, null).allow_done(false);
  let received = 0;
  keep_posted(
    slots,
    (slot, cq) =>
      received < total && recv.buffer(slot.bytes).mr(slot.mr).user_context(slot).comp(cq)(),
    ({ size, user_context }) => {
      const { bytes } = user_context as Slot;
      if (size === 0 ? received !== total : bytes[0] !== 1 || bytes[size - 1] !== 1)
        throw new Error("wrong payload");
      bytes[0] = 0;
      received += size;
    },
  );
}

/** The clock stops when the receiver, having everything, has closed. */
function blast(listener: streams.Listener, variant: Variant, slots: Slot[], sizes: number[]) {
  const { mode, patient } = VARIANTS[variant];
  const total = sizes.reduce((sum, size) => sum + size);
  const sends = lci.get_rank_me() === 0;
  const stream = sends
    ? streams.connect_x(1).mode(mode).patient(patient)()
    : streams.accept(listener);
  const began = performance.now();
  if (sends) {
    send_all(stream, slots, sizes);
    streams.recv(stream, null);
  } else {
    receive_all(stream, slots, total);
  }
  streams.close(stream);
  const gb_per_second = total / 1e6 / (performance.now() - began);
  const { direct, indirect, switches } = streams.get_stats(stream).sent;
  return { gb_per_second, switches, share: direct / (direct + indirect) };
}

/** The speed over all runs, and mean counts as the paper has them. */
function summary(runs: ReturnType<typeof blast>[]): ReturnType<typeof blast> {
  return {
    gb_per_second: 1 / mean(runs.map((run) => 1 / run.gb_per_second)),
    switches: mean(runs.map((run) => run.switches)),
    share: mean(runs.map((run) => run.share)),
  };
}

function* rows_of(size: number, { iterations, flags }: Settings): Iterable<Row> {
  const sends = lci.get_rank_me() === 0;
  const is_random = flags.random !== undefined;
  const sizes = sizes_of(size, iterations, is_random);
  const table = TABLE.filter((pair) => ["all", pair.join(":")].includes(flags.outstanding ?? ""));
  const capacity = is_random ? size * SPREAD : size;
  const slots = Array.from({ length: Math.max(...table.flat()) }, (): Slot => {
    const is_shared = flags.memory === "shared";
    const bytes = is_shared ? lci.alloc_memory(capacity) : new Uint8Array(capacity);
    return { bytes: bytes.fill(Number(sends)), mr: lci.register_memory(bytes) };
  });
  const listener = streams.listen();
  const route = lci.get_route(1 - lci.get_rank_me());
  const variants = Object.keys(VARIANTS) as Variant[];
  const goes_on = Uint8Array.of(1);
  for (const end = performance.now() + WARM_UP_MS; goes_on[0]; ) {
    for (const variant of variants)
      blast(listener, variant, slots, sizes.slice(0, 2 * slots.length + iterations / 8));
    goes_on[0] = Number(performance.now() < end);
    if (sends) lci.post_send(1, goes_on);
    else lci.post_recv(0, goes_on);
  }
  for (const [receives, sending] of table) {
    const used = slots.slice(0, sends ? sending : receives);
    const runs = Array.from({ length: REPEATS }, () =>
      variants.map((v) => blast(listener, v, used, sizes)),
    );
    const [direct, indirect, hasty, dynamic] = variants.map((_, at) =>
      summary(runs.map((run) => run[at])),
    );
    yield {
      route,
      size,
      receives,
      sends: sending,
      direct_gb_s: direct.gb_per_second,
      indirect_gb_s: indirect.gb_per_second,
      hasty_gb_s: hasty.gb_per_second,
      hasty_switches: hasty.switches,
      hasty_share: hasty.share,
      dynamic_gb_s: dynamic.gb_per_second,
      dynamic_switches: dynamic.switches,
      dynamic_share: dynamic.share,
    };
  }
  streams.close(listener);
  for (const { bytes, mr } of slots) {
    lci.deregister_memory(mr);
    if (flags.memory === "shared") lci.free_memory(bytes);
  }
}

export default {
  about: "stream throughput, and the share of direct transfers, against outstanding operations",
  columns: {
    direct_gb_s: "in one direction, by direct transfers only",
    indirect_gb_s: "by indirect transfers only",
    hasty_gb_s: "by either, with patient(false)",
    hasty_switches: "its changes between the two",
    hasty_share: "its share of direct transfers",
    dynamic_gb_s: "by either, as by default",
    dynamic_switches: "its changes between the two",
    dynamic_share: "its share of direct transfers",
  },
  ranks: 2,
  bind: true,
  sizes: [2 ** 20],
  iterations: 300,
  flags: {
    outstanding: ["all", ...TABLE.map((pair) => pair.join(":"))],
    memory: ["shared", "plain"],
    random: [],
  },
  refusal(ranks, threads, { sizes }) {
    if (ranks !== 2 || threads !== 1) return "needs two ranks of one thread";
    return sizes.every((size) => size > 0 && size <= 2 ** 24)
      ? undefined
      : "needs sizes from 1 to 16m";
  },
  *run(settings) {
    for (const size of settings.sizes) yield* rows_of(size, settings);
  },
} satisfies Benchmark;
