// Empty tasks through a pool of one Worker: `pools.ts bun-lci|piscina|tinypool`. They go in windows,
// as in `lci bench tasks`. The other pools may have a whole window in flight, and the better of
// that and their default of one task counts.
const WINDOW = 1000;
const WARM_UP_MS = 500;
const MEASURE_MS = 500;

interface Pool {
  run(task: undefined): PromiseLike<unknown>;
  destroy(): Promise<void>;
}

const filename = new URL("../baselines/empty_task.mjs", import.meta.url).href;
const settings = [1, WINDOW].map((concurrentTasksPerWorker) => ({
  filename,
  minThreads: 1,
  maxThreads: 1,
  concurrentTasksPerWorker,
}));

const POOLS: Record<string, (() => Promise<Pool>)[]> = {
  "bun-lci": [
    async () => {
      const { alloc_task_pool_x } = await import("../../src/tasks/index.ts");
      const pool = await alloc_task_pool_x(new URL("./pool_work.ts", import.meta.url)).threads(1)();
      return { run: () => pool.spawn("empty"), destroy: () => pool.close() };
    },
  ],
  piscina: settings.map((options) => async () => new (await import("piscina")).Piscina(options)),
  tinypool: settings.map((options) => async () => new (await import("tinypool")).Tinypool(options)),
};

async function rate_over(pool: Pool, ms: number): Promise<number> {
  const began = performance.now();
  let count = 0;
  for (; performance.now() - began < ms; count += WINDOW)
    await Promise.all(Array.from({ length: WINDOW }, () => pool.run(undefined)));
  return (1000 * count) / (performance.now() - began);
}

let per_second = 0;
for (const open of POOLS[process.argv[2]]) {
  const pool = await open();
  await rate_over(pool, WARM_UP_MS);
  per_second = Math.max(per_second, await rate_over(pool, MEASURE_MS));
  await pool.destroy();
}
console.log(JSON.stringify({ per_second }));
