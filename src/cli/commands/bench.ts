import { writeFileSync } from "node:fs";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";
import {
  type Benchmark,
  benchmark_names,
  load_benchmark,
  type Row,
  type Settings,
} from "../../bench/benchmark.ts";
import type { Run } from "../../bench/job.ts";
import { Report } from "../../bench/report.ts";
import { scaling_plot } from "../../bench/scaling.ts";
import { table } from "../../bench/table.ts";
import { find_origin } from "../../bootstrap/launch.ts";
import { check } from "../../core/base/param.ts";
import { rows_of_child } from "../bench_child.ts";
import { Flags, HelpWanted, UsageError, unknown } from "../flags.ts";
import { JOB_FLAGS, JOB_HELP, JOB_USAGE, job_shape } from "../job_flags.ts";
import { launch } from "../launcher.ts";

const SIZE = check.integer(0, 2 ** 30);
const RANK_PROGRAM = new URL(`../../bench/rank${extname(import.meta.url)}`, import.meta.url);

const OWN_USAGE = `${JOB_USAGE}
        [--size BYTES[,BYTES|:BYTES]...] [--iters N] [--repeat N] [--plot FILE.svg] [--json]`;
const HELP = `${JOB_HELP}
  --size 8,64k   names sizes; --size 1:4m doubles from one to the other
  --repeat N     runs it N times, and gives each figure's mean and standard deviation
  --plot FILE    draws the summed message rate against the cores, threads beside processes

-n 2,4 and -t 1,2,4 run each combination in turn. Under mpirun or srun, which then choose the ranks
and their cores, each process is one rank.`;

export const usage = `lci bench NAME ${OWN_USAGE}`;

function own_flags({ flags = {} }: Benchmark): string {
  return Object.entries(flags)
    .map(([flag, choices]) => `[${`--${flag} ${choices.join("|")}`.trim()}]`)
    .join(" ");
}

export async function details(): Promise<string> {
  const rows = benchmark_names().map(async (name) => [
    "",
    name,
    (await load_benchmark(name)).about,
  ]);
  const lines = table(await Promise.all(rows), "left");
  return `${HELP}\n\n${lines.join("\n")}\n\n\`lci bench NAME --help\` says more.`;
}

function help_of(name: string, benchmark: Benchmark): string {
  const { about, ranks, threads = 1, sizes, iterations, columns } = benchmark;
  const defaults = `-n ${ranks} -t ${threads}${sizes ? ` --size ${sizes}` : ""}${iterations ? ` --iters ${iterations}` : ""}`;
  return [
    `lci bench ${name} ${OWN_USAGE}\n        ${own_flags(benchmark)}`.trim(),
    `Measures: ${about}.\nDefaults: ${defaults}, and the first of each choice.`,
    Object.entries(columns)
      .map(([column, meaning]) => `  ${column}: ${meaning}`)
      .join("\n"),
    HELP,
  ].join("\n\n");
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

function flags_of(benchmark: Benchmark, words: string[]): Flags {
  const named = (valued: boolean) =>
    Object.entries(benchmark.flags ?? {})
      .filter(([, choices]) => choices.length > 0 === valued)
      .map(([flag]) => `--${flag}`);
  const flags = new Flags(
    words,
    [...JOB_FLAGS, "--size", "--iters", "--repeat", "--plot", ...named(true)],
    ["--json", ...named(false)],
  );
  if (flags.rest.length > 0) throw new UsageError(`unexpected "${flags.rest[0]}"`);
  return flags;
}

function settings_of(benchmark: Benchmark, flags: Flags): Settings {
  const size = flags.text("--size");
  const settings: Settings = {
    sizes: size === undefined ? (benchmark.sizes ?? []) : sizes_of(size),
    iterations: flags.count("--iters", benchmark.iterations, 2 ** 30),
    flags: {},
  };
  for (const [flag, choices] of Object.entries(benchmark.flags ?? {})) {
    const choice = flags.text(`--${flag}`) ?? choices[0];
    if (choices.length > 0 && !choices.includes(choice)) throw unknown(flag, choice, choices);
    settings.flags[flag] = choice;
  }
  return settings;
}

/** For a process that another launcher has started as one rank. */
async function run_as_rank(benchmark: Benchmark, flags: Flags, run: Run): Promise<number> {
  const unfit = ["-n", "--runtime", "--bind", "--plot"].find((flag) => flags.has(flag));
  if (unfit)
    throw new UsageError(`${unfit} is for jobs that lci starts, and here another launcher has`);
  const { backend } = job_shape(flags, benchmark);
  if (backend) process.env.LCI_ATTR_BACKEND = backend;
  if (flags.has("-t")) process.env.LCI_THREADS = flags.text("-t");
  return (await import("../../bench/job.ts")).run_benchmark(benchmark, run);
}

/** The flags of each job that `-n` and `-t` ask for, without those that the benchmark refuses. */
function jobs_of(benchmark: Benchmark, flags: Flags, { name, settings }: Run): Flags[] {
  const each = (flag: string, job: Flags) =>
    flags
      .text(flag)
      ?.split(",")
      .map((count) => job.with(flag, count)) ?? [job];
  const jobs = each("-n", flags).flatMap((job) => each("-t", job));
  return jobs.filter((job) => {
    const { ranks, threads } = job_shape(job, benchmark);
    const refusal = benchmark.refusal?.(ranks, threads, settings);
    if (refusal === undefined) return true;
    if (jobs.length === 1) throw new UsageError(`${name} ${refusal}`);
    console.error(`lci: -n ${ranks} -t ${threads} is left out: ${name} ${refusal}`);
    return false;
  });
}

async function sweep(
  benchmark: Benchmark,
  jobs: Flags[],
  run: Run,
  file?: string,
): Promise<number> {
  const report = new Report(run.as_json);
  const rows: Row[] = [];
  for (const job of jobs) {
    const words = job.with("--plot", undefined).with("--json", "").words();
    const code = await rows_of_child(["bench", run.name, ...words], (row) => {
      rows.push(row);
      report.add(row);
    });
    if (code !== 0) return code;
  }
  report.end(benchmark);
  if (file !== undefined && benchmark.message_rate)
    write_plot(file, scaling_plot(run.name, rows, benchmark.message_rate));
  return 0;
}

function write_plot(file: string, svg: string, flag = "w"): void {
  try {
    writeFileSync(file, svg, { flag });
  } catch (error) {
    throw new UsageError(`--plot cannot write its file: ${(error as Error).message}`);
  }
}

export async function main([name, ...words]: string[]): Promise<number> {
  if (name === undefined || name === "--help") throw new HelpWanted();
  if (!benchmark_names().includes(name)) throw unknown("benchmark", name, benchmark_names());
  const benchmark = await load_benchmark(name);
  let flags: Flags;
  try {
    flags = flags_of(benchmark, words);
  } catch (error) {
    if (!(error instanceof HelpWanted)) throw error;
    console.log(help_of(name, benchmark));
    return 0;
  }
  const repeats = flags.count("--repeat", 1, 1000);
  const run = {
    name,
    settings: settings_of(benchmark, flags),
    repeats,
    as_json: flags.has("--json"),
  };
  if (find_origin().kind === "foreign") return run_as_rank(benchmark, flags, run);
  const file = flags.text("--plot");
  if (file !== undefined && !benchmark.message_rate)
    throw new UsageError(
      `--plot draws a message rate, and ${name} measures none; try pingpong or rate`,
    );
  const jobs = jobs_of(benchmark, flags, run);
  if (jobs.length === 0) throw new UsageError(`${name} can run none of these jobs`);
  // A file that cannot be written is refused before the runs, not after them.
  if (file !== undefined) write_plot(file, "", "a");
  if (jobs.length > 1 || file !== undefined) return sweep(benchmark, jobs, run, file);
  const command = [fileURLToPath(RANK_PROGRAM), JSON.stringify(run)];
  return launch({ ...job_shape(jobs[0], benchmark), command, activity: name });
}
