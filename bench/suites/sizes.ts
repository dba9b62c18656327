// Latency and bandwidth at every size from 1 B to 4 MiB, and just above each protocol's limit.
import { type Lines, logarithmic_axis, plot_svg } from "../../src/bench/plot.ts";
import { figure, ours, theirs } from "../patterns.ts";
import type { Figures, Suite } from "../suite.ts";

const PASSES = 3;
const POWERS = Array.from({ length: 23 }, (_, power) => 2 ** power);
const SIZES = [...POWERS, 41, 65537].sort((a, b) => a - b);
const WINDOW_SIZES = SIZES.filter((size) => size <= 2 ** 20);

const rounds = (most: number, size: number) => Math.ceil(most / (1 + size / 1024));
const latency = (size: number) => `plain:${size}:${rounds(20_000, size) + 10}`;
const bandwidth = (size: number) => `window_fresh:${size}:${rounds(2000, size) + 2}`;
const PATTERNS = [...SIZES.map(latency), ...WINDOW_SIZES.map(bandwidth)];

function bytes_label(size: number): string {
  const unit = Math.min(Math.floor(Math.log2(size) / 10), 2);
  return `${size / 1024 ** unit} ${["B", "KiB", "MiB"][unit]}`;
}

function plot(
  title: string,
  unit: string,
  sizes: number[],
  value_of: (who: string, size: number) => number,
): string {
  const line = (who: string) => sizes.map((size): [number, number] => [size, value_of(who, size)]);
  const lines: Lines = { "bun-lci": line("bun-lci"), "Open MPI in C": line("Open MPI") };
  const values = Object.values(lines).flatMap((points) => points.map(([, value]) => value));
  return plot_svg(
    title,
    logarithmic_axis("Message size", sizes, 16, bytes_label),
    logarithmic_axis(unit, values, 10),
    lines,
  );
}

export default {
  rounds: 3,
  runs: [theirs("Open MPI", PASSES, PATTERNS), ours("bun-lci", "-n 2", PASSES, PATTERNS)],
  ratios: PATTERNS.map((pattern) => ({
    what: `${pattern.split(":", 2).join(", ")} B: time to Open MPI`,
    of: figure("bun-lci", pattern),
    to: figure("Open MPI", pattern),
    at_most: Number(pattern.split(":")[1]) <= 2 ** 18 ? { far: 1.1, near: 1.3 } : undefined,
  })),
  plots: (medians: Figures, placement) => ({
    [`latency_${placement}.svg`]: plot(
      `Latency between two processes on ${placement} cores`,
      "Mean µs, one way",
      SIZES,
      (who, size) => medians[figure(who, latency(size))],
    ),
    [`bandwidth_${placement}.svg`]: plot(
      `Bandwidth between two processes on ${placement} cores`,
      "GB/s",
      WINDOW_SIZES,
      (who, size) => size / medians[figure(who, bandwidth(size))] / 1000,
    ),
  }),
} satisfies Suite;
