import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { Flags, UsageError } from "../flags.ts";
import { JOB_FLAGS, JOB_HELP, JOB_USAGE, job_shape } from "../job_flags.ts";
import { type JobOptions, launch } from "../launcher.ts";
import { recording } from "../record.ts";

export const usage = `lci run ${JOB_USAGE}
        [--graph FILE] [--tag-output] [--keep-going] [--timeout SECONDS]
        [--trace FILE] [--stats] script [args...]`;

export function details(): string {
  return `Runs a script as a job on this host. Words after the script are the script's.

${JOB_HELP}
  --graph FILE   a graph file of bun-lci/path, which sets the ranks and threads
  --tag-output   puts the rank before each line of output
  --keep-going   lets the others run on when a rank fails
  --timeout S    prints what each thread waits for after S seconds, and stops the job
  --trace FILE   writes a trace of all ranks and threads, for Perfetto or chrome://tracing
  --stats        prints who sent how much to whom`;
}

async function graph_shape(flags: Flags) {
  const file = flags.text("--graph");
  if (file === undefined) return {};
  // Loaded on demand, so that other jobs start sooner.
  const job = (await import("../../path/graph_job.ts")).graph_job(file);
  for (const [flag, needed] of Object.entries({ "-n": job.ranks, "-t": job.threads })) {
    if (flags.has(flag) && Number(flags.text(flag)) !== needed)
      throw new UsageError(`${file} needs ${flag} ${needed}; leave ${flag} out`);
  }
  return job;
}

export async function main(words: string[]): Promise<number> {
  const flags = new Flags(
    words,
    [...JOB_FLAGS, "--graph", "--timeout", "--trace"],
    ["--tag-output", "--keep-going", "--stats"],
  );
  const [script, ...args] = flags.rest;
  if (script === undefined || !existsSync(script))
    throw new UsageError(script ? `there is no script ${script}` : "run needs a script");
  const options: JobOptions = {
    ...job_shape(flags, { ranks: 1, bind: false }),
    ...(await graph_shape(flags)),
    command: [resolve(script), ...args],
    tag_output: flags.has("--tag-output"),
    keep_going: flags.has("--keep-going"),
    timeout_seconds: flags.count("--timeout", 0, 2_000_000),
  };
  return recording(flags.text("--trace"), flags.has("--stats"), (env) =>
    launch({ ...options, env: { ...options.env, ...env } }),
  );
}
