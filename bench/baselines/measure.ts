// What the baselines in TypeScript share. They measure as measure.h does.

const BATCH = 10;

/** Runs `rounds` round trips of `size` bytes. */
type Pingpong = (rounds: number, size: number) => Promise<void>;

/** Reads `<test> <iterations> <size>...`, and prints a line of JSON for each size. */
export async function measure(tests: Record<string, Pingpong>): Promise<void> {
  const [test = "", count, ...sizes] = process.argv.slice(2);
  const run = tests[test];
  const iterations = Number(count);
  if (!run || !(iterations > 0)) {
    throw new Error(`usage: ${Object.keys(tests).join("|")} <iterations> <size>...`);
  }
  for (const size of sizes.map(Number)) {
    await run(Math.ceil(iterations / 10), size);
    const times = new Float64Array(Math.ceil(iterations / BATCH));
    for (let batch = 0; batch < times.length; batch++) {
      const start = performance.now();
      await run(BATCH, size);
      times[batch] = ((performance.now() - start) * 1000) / BATCH / 2;
    }
    times.sort();
    const at = (share: number) => times[Math.floor(times.length * share)];
    const mean_us = times.reduce((sum, time) => sum + time) / times.length;
    console.log(JSON.stringify({ size, mean_us, median_us: at(0.5), p99_us: at(0.99) }));
  }
}

/** Makes a ping-pong from callbacks, so that a round trip costs no promise. */
export class Rally {
  #left = 0;
  #serve = () => {};
  #finish = () => {};

  play(rounds: number, serve: () => void): Promise<void> {
    this.#left = rounds;
    this.#serve = serve;
    return new Promise((resolve) => {
      this.#finish = resolve;
      serve();
    });
  }

  /** An answer has come back whole. */
  returned(): void {
    if (--this.#left > 0) this.#serve();
    else this.#finish();
  }
}
