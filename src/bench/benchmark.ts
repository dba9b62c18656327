// What a program of `lci bench` is. Each file in programs/ is one, under its own name.
import { readdirSync } from "node:fs";
import { extname } from "node:path";

export interface Settings {
  sizes: number[];
  iterations: number;
  /** By flag, without its dashes: the choice, or "" for a switch that was given. */
  flags: Record<string, string | undefined>;
}

/** One line of results. */
export type Row = Record<string, string | number>;

export interface Benchmark {
  about: string;
  /** The defaults of `-n`, `-t`, `--bind`, `--size` and `--iters`. */
  ranks: number;
  threads?: number;
  bind: boolean;
  sizes?: number[];
  iterations: number;
  /** Its own flags and their choices, the default first. A flag with none is a switch. */
  flags?: Record<string, string[]>;
  /** What each column of figures means: one way or a round trip, of one pair or summed. */
  columns: Record<string, string>;
  /** The messages a second of the whole job, for `--plot`. */
  message_rate?(row: Row): number;
  /** Why it cannot run on such a job, if so. */
  refusal?(ranks: number, threads: number, settings: Settings): string | undefined;
  /** Runs in every thread, which has a runtime. The rows of rank 0, thread 0 are printed. */
  run(settings: Settings): Iterable<Row> | AsyncIterable<Row>;
}

const PROGRAMS = new URL("./programs/", import.meta.url);
const ENDING = extname(import.meta.url);

export function benchmark_names(): string[] {
  const files = readdirSync(PROGRAMS).filter((file) => /^\w+\.\w+$/.test(file));
  return files
    .filter((file) => extname(file) === ENDING)
    .map((file) => file.split(".")[0])
    .sort();
}

export async function load_benchmark(name: string): Promise<Benchmark> {
  return (await import(new URL(name + ENDING, PROGRAMS).href)).default;
}

/** The value below which this share of the samples lies. */
export function quantile(samples: number[], share: number): number {
  return samples.toSorted((a, b) => a - b)[Math.floor((samples.length - 1) * share + 0.5)];
}

export function mean(samples: number[]): number {
  return samples.reduce((sum, sample) => sum + sample, 0) / samples.length;
}

/** The legend of the three columns in which a time is given. */
export function time_columns(what: string): Record<string, string> {
  return {
    mean_us: `${what}, pauses included`,
    median_us: "the median of batches, timed as mean_us is",
    p99_us: "their 99th percentile",
  };
}
