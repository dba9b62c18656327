import { extname } from "node:path";
import { fileURLToPath } from "node:url";
import { benchmark_names, load_benchmark, type Settings } from "../../bench/benchmark.ts";
import { check } from "../../core/base/param.ts";
import { Flags, HelpWanted, UsageError, unknown } from "../flags.ts";
import { JOB_FLAGS, JOB_HELP, JOB_USAGE, job_shape } from "../job_flags.ts";
import { launch } from "../launcher.ts";

const SIZE = check.integer(0, 2 ** 30);
const RANK_PROGRAM = new URL(`../../bench/rank${extname(import.meta.url)}`, import.meta.url);

export const usage = `lci bench NAME ${JOB_USAGE}
        [--size BYTES[,BYTES|:BYTES]...] [--iters N] [--json]`;

export async function details(): Promise<string> {
  const lines = benchmark_names().map(async (name) => {
    const { about, flags = {} } = await load_benchmark(name);
    const own = Object.entries(flags).map(
      ([flag, choices]) => `[${`--${flag} ${choices.join("|")}`.trim()}]`,
    );
    return `  ${name.padEnd(11)}${about}${own.length > 0 ? `\n${" ".repeat(13)}${own.join(" ")}` : ""}`;
  });
  return `${JOB_HELP}\n\n--size 8,64k names sizes, and --size 1:4m doubles from one to the other.\n\n${(await Promise.all(lines)).join("\n")}`;
}

function sizes_of(text: string): number[] {
  return text.split(",").flatMap((range) => {
    const [least, most = least, ...extra] = range
      .split(":")
      .map((end) => SIZE.parse?.(end) as number);
    if (!SIZE.accepts(least) || !SIZE.accepts(most) || most < least || extra.length > 0)
      throw new UsageError(`--size is "${text}"; give sizes up to 1g, such as 8,64k or 1:4m`);
    const sizes = [];
    for (let size = least; size <= most; size = Math.max(size * 2, 1)) sizes.push(size);
    return sizes;
  });
}

export async function main([name, ...words]: string[]): Promise<number> {
  if (name === undefined || name === "--help") throw new HelpWanted();
  if (!benchmark_names().includes(name)) throw unknown("benchmark", name, benchmark_names());
  const benchmark = await load_benchmark(name);
  const own = Object.entries(benchmark.flags ?? {});
  const named = (valued: boolean) =>
    own.filter(([, choices]) => choices.length > 0 === valued).map(([flag]) => `--${flag}`);
  const flags = new Flags(
    words,
    [...JOB_FLAGS, "--size", "--iters", ...named(true)],
    ["--json", ...named(false)],
  );
  if (flags.rest.length > 0) throw new UsageError(`unexpected "${flags.rest[0]}"`);
  const size = flags.text("--size");
  const settings: Settings = {
    sizes: size === undefined ? (benchmark.sizes ?? []) : sizes_of(size),
    iterations: flags.count("--iters", benchmark.iterations, 2 ** 30),
    flags: {},
  };
  for (const [flag, choices] of own) {
    const choice = flags.text(`--${flag}`) ?? choices[0];
    if (choices.length > 0 && !choices.includes(choice)) throw unknown(flag, choice, choices);
    settings.flags[flag] = choice;
  }
  const shape = job_shape(flags, benchmark);
  const refusal = benchmark.refusal?.(shape.ranks, shape.threads, settings);
  if (refusal !== undefined) throw new UsageError(`${name} ${refusal}`);
  const format = flags.has("--json") ? "json" : "table";
  const command = [fileURLToPath(RANK_PROGRAM), name, JSON.stringify(settings), format];
  return launch({ ...shape, command, activity: name });
}
