// Empty tasks on a tinypool of one Worker, in windows as in `lci bench tasks`. The whole window
// may be in flight, which is faster than the pool's default of one task.
import { isMainThread } from "node:worker_threads";

const WINDOW = 1000;
const WARM_UP_MS = 500;
const MEASURE_MS = 500;

export default function empty(): void {}

async function measure(): Promise<void> {
  const { Tinypool } = await import("tinypool");
  const filename = import.meta.url;
  const pool = new Tinypool({
    filename,
    minThreads: 1,
    maxThreads: 1,
    concurrentTasksPerWorker: WINDOW,
  });
  async function rate_over(ms: number): Promise<number> {
    const began = performance.now();
    let count = 0;
    for (; performance.now() - began < ms; count += WINDOW)
      await Promise.all(Array.from({ length: WINDOW }, () => pool.run(undefined)));
    return (1000 * count) / (performance.now() - began);
  }
  await rate_over(WARM_UP_MS);
  const per_second = await rate_over(MEASURE_MS);
  console.log(JSON.stringify({ per_second }));
  await pool.destroy();
}

if (isMainThread) await measure();
