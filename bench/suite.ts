// What a suite of `npm run bench` is, and ways to run its programs. Each file in suites/ is one.
import { execFileSync } from "node:child_process";
import type { Baseline } from "./baselines/index.ts";

export type Figures = Record<string, number>;

export interface Suite {
  /** Run in turns, several times over. Each gives figures by name, with the unit in the name. */
  runs: (() => Figures)[];
  rounds?: number;
  /** Quotients of two figures, and what they should be. */
  ratios: {
    what: string;
    of: string;
    to: string;
    /** One bound, or one for each placement of the cores. */
    at_most?: number | Record<string, number>;
    at_least?: number;
  }[];
  /** Called with the medians of each placement of the cores. Gives SVG by file name. */
  plots?(medians: Figures, placement: string): Record<string, string>;
}

/** The JSON lines that a program prints. */
export function rows_of([program, ...args]: string[], env = {}) {
  const output = execFileSync(program, args, {
    encoding: "utf8",
    timeout: 120_000,
    env: { ...process.env, UCX_NET_DEVICES: "lo", FI_TCP_IFACE: "lo", ...env },
  });
  return output
    .split("\n")
    .filter((line) => line.startsWith("{"))
    .map((line) => JSON.parse(line));
}

/** The rows of `lci WORDS`. */
export function lci(words: string, env = {}) {
  return rows_of([process.execPath, "src/cli/main.ts", ...words.split(" ")], env);
}

/** The rows of a baseline for `<test> <iterations> <size>...`. */
export function baseline({ argv, env }: Baseline, words: string) {
  return rows_of([...argv, ...words.split(" ")], env);
}
