// What the point-to-point benchmarks share. Ranks pair up, thread by thread; on one rank, threads do.
import * as lci from "../index.ts";
import { type Benchmark, mean, quantile, type Row, type Settings } from "./benchmark.ts";

/** The JIT needs about this long to finish, while ranks keep every core busy. */
const WARM_UP_MS = { first: 1000, later: 250 };
/** Sizes above this get fewer iterations, in proportion. */
const FULL_COUNT_BYTES = 4096;
const LEAST_ITERATIONS = 20;
const [SET_UP, WARM_UP, REPORT] = [0, 1, 2];

export interface Pair {
  peer: number;
  leads: boolean;
  /** Where the partner's messages are addressed, and how they are told from other threads'. */
  device: lci.Device;
  remote_thread: number;
  own_tag: number;
  partner_tag: number;
  route: string;
  /** Progresses, or only waits if a progress thread does that. */
  poll(): void;
  /** Gives the partner's value for this thread's. */
  trade<T>(value: T): Promise<T>;
}

export const PAIRED: Pick<Benchmark, "ranks" | "bind" | "refusal"> = {
  ranks: 2,
  bind: true,
  refusal: (ranks, threads) =>
    (ranks > 1 ? ranks : threads) % 2 === 0
      ? undefined
      : "needs an even number of ranks, or one rank with an even number of threads",
};

async function device_for({ flags }: Settings): Promise<lci.Device> {
  const [me, thread] = [lci.get_rank_me(), lci.get_thread_me()];
  const is_helped = flags["progress-thread"] !== undefined;
  if (flags.devices !== "shared" && !is_helped) return lci.get_default_device();
  if (flags.devices === "shared" && thread > 0)
    return lci.attach<lci.Device>(await lci.recv_value(me, SET_UP));
  const device = lci.alloc_device_x().shared(true)();
  if (is_helped) lci.start_progress_thread(device);
  for (let other = 1; flags.devices === "shared" && other < lci.get_thread_n(); other++)
    await lci.send_value_x(me, lci.share(device), SET_UP).remote_thread(other)();
  return device;
}

export async function pair_up(settings: Settings): Promise<Pair> {
  const [me, thread, ranks] = [lci.get_rank_me(), lci.get_thread_me(), lci.get_rank_n()];
  const [peer, partner] = ranks > 1 ? [me ^ 1, thread] : [me, thread ^ 1];
  const device = await device_for(settings);
  const remote_thread = settings.flags.devices === "shared" ? 0 : partner;
  const is_helped = settings.flags["progress-thread"] !== undefined;
  const only = is_helped ? lci.get_default_device() : device;
  return {
    peer,
    leads: (ranks > 1 ? me : thread) % 2 === 0,
    device,
    remote_thread,
    own_tag: thread,
    partner_tag: partner,
    route: lci.get_route_x(peer).device(device).remote_thread(remote_thread)(),
    poll: lci.progress_x().device(only),
    async trade<T>(value: T) {
      await lci.send_value_x(peer, value, WARM_UP).remote_thread(partner)();
      return (await lci.recv_value(peer, WARM_UP)) as T;
    },
  };
}

/** Waits for a post's end, whatever it answered. */
export function finish(pair: Pair, answer: lci.Status, cq: lci.CompletionQueue): lci.Status {
  let status = answer;
  while (!status.is_done()) {
    pair.poll();
    status = lci.cq_pop(cq);
  }
  if (status.is_error()) throw status.error;
  return status;
}

/** Does so many iterations, in both partners. */
export type Work = (count: number) => void | Promise<void>;

/** Microseconds per iteration, of each batch. The clock is too slow to read for each message. */
async function sample(work: Work, iterations: number, batch: number): Promise<number[]> {
  const samples = [];
  for (let done = 0; done < iterations; done += batch) {
    const start = performance.now();
    const running = work(batch);
    if (running !== undefined) await running;
    samples.push(((performance.now() - start) * 1000) / batch);
  }
  return samples;
}

export interface Timing {
  /** Microseconds per iteration, as the mean over all pairs. */
  mean: number;
  median: number;
  p99: number;
  /** Iterations of all pairs together, pauses included. */
  per_second: number;
}

async function gather(pair: Pair, own: Timing): Promise<Timing> {
  if (pair.leads) await lci.send_value_x(0, own, REPORT).remote_thread(0)();
  const pairs = (lci.get_rank_n() * lci.get_thread_n()) / 2;
  const total = { mean: 0, median: 0, p99: 0, per_second: 0 };
  for (let left = lci.get_rank_me() + lci.get_thread_me() === 0 ? pairs : 0; left > 0; left--) {
    const timing = (await lci.recv_value(lci.ANY_SOURCE, REPORT)) as Timing;
    for (const name of ["mean", "median", "p99"] as const) total[name] += timing[name] / pairs;
    total.per_second += timing.per_second;
  }
  return total;
}

/** Warms up, times and reports each size. */
export async function* sweep(
  pair: Pair,
  { sizes, iterations }: Settings,
  batch: number,
  work_for: (size: number) => Work,
  columns: (timing: Timing, size: number) => Row,
): AsyncGenerator<Row> {
  for (const [index, size] of sizes.entries()) {
    const work = work_for(size);
    const scaled = Math.ceil((iterations * FULL_COUNT_BYTES) / Math.max(size, FULL_COUNT_BYTES));
    const count = Math.max(scaled, Math.min(iterations, LEAST_ITERATIONS));
    const warm_at = performance.now() + (index === 0 ? WARM_UP_MS.first : WARM_UP_MS.later);
    for (let is_warm = false; !is_warm; ) {
      await sample(work, count / 50, batch);
      const is_due = performance.now() > warm_at;
      is_warm = (await pair.trade(is_due)) && is_due;
    }
    lci.barrier();
    const start = performance.now();
    const samples = await sample(work, count, batch);
    const per_second = (samples.length * batch * 1000) / (performance.now() - start);
    const own = {
      mean: mean(samples),
      median: quantile(samples, 0.5),
      p99: quantile(samples, 0.99),
      per_second,
    };
    yield {
      route: pair.route,
      size,
      ...columns(await gather(pair, own), size),
      iterations: samples.length * batch,
    };
  }
}

/**
 * The columns of a time, for an iteration of `parts` equal parts. `others` go before the mean,
 * since scripts read a table's columns by their places.
 */
export function times_of({ mean, median, p99 }: Timing, parts: number, others?: Row): Row {
  return { median_us: median / parts, p99_us: p99 / parts, ...others, mean_us: mean / parts };
}
