import { DEADLOCK_ACTIONS } from "../../bootstrap/settings.ts";
import { Flags, MOST_SECONDS, UsageError, unknown } from "../flags.ts";
import { JOB_FLAGS, JOB_HELP, JOB_USAGE, job_shape } from "../job_flags.ts";
import { type JobOptions, launch } from "../launcher.ts";
import { INSPECT_FLAGS, program_of } from "../rank_command.ts";
import { recording } from "../record.ts";
import { GRACE } from "../shutdown.ts";

export const usage = `lci run ${JOB_USAGE}
        [--graph FILE] [--tag-output] [--keep-going] [--timeout SECONDS] [--grace SECONDS]
        [--on-deadlock warn|abort] [--trace FILE] [--stats]
        [--inspect[=PORT]] [--smol] [--runtime-flag FLAG]...
        (script | -- command) [args...]`;

export function details(): string {
  return `Runs a script, or any command after --, as a job on this host. Later words are its own.

${JOB_HELP}
  --graph FILE   a graph file of bun-lci/path, which sets the ranks and threads
  --tag-output   puts the rank before each line of output
  --keep-going   lets the others run on when a rank fails
  --timeout S    prints what each thread waits for after S seconds, and stops the job
  --on-deadlock abort  also ends a job that has been found to be deadlocked
  --grace S      how long ranks may take to end after SIGTERM; ${GRACE.signal} by default
  --trace FILE   writes a trace of all ranks and threads, for Perfetto or chrome://tracing
  --stats        prints who sent how much to whom
  --inspect      opens a debugger's port for each rank; so do --inspect-brk and --inspect-wait
  --smol         has Bun use less memory
  --runtime-flag FLAG  passes any other flag to bun or node`;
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

function runtime_flags(flags: Flags): string[] {
  const named = [...INSPECT_FLAGS, "--smol"].filter((name) => flags.has(name));
  const others = flags.texts("--runtime-flag");
  const wrong = others.find((flag) => !flag.startsWith("-"));
  if (wrong !== undefined)
    throw new UsageError(`--runtime-flag is "${wrong}"; write one word, such as --name=value`);
  return [
    ...named.map((name) => (flags.text(name) ? `${name}=${flags.text(name)}` : name)),
    ...others,
  ];
}

export async function main(words: string[]): Promise<number> {
  const flags = new Flags(
    words,
    [...JOB_FLAGS, "--graph", "--timeout", "--on-deadlock", "--grace", "--trace", "--runtime-flag"],
    ["--tag-output", "--keep-going", "--stats", "--smol"],
    INSPECT_FLAGS,
  );
  const program = program_of(flags.rest, flags.has_dashes);
  if (program.is_command && flags.has("--runtime"))
    throw new UsageError(`--runtime is for a script, and ${flags.rest[0]} is a command`);
  const options: JobOptions = {
    ...job_shape(flags, { ranks: 1, bind: false }),
    ...(await graph_shape(flags)),
    ...program,
    runtime_flags: runtime_flags(flags),
    grace_seconds: flags.seconds("--grace"),
    tag_output: flags.has("--tag-output"),
    keep_going: flags.has("--keep-going"),
    timeout_seconds: flags.count("--timeout", 0, MOST_SECONDS),
  };
  const action = flags.text("--on-deadlock");
  if (action !== undefined && !DEADLOCK_ACTIONS.includes(action))
    throw unknown("action", action, DEADLOCK_ACTIONS);
  if (action !== undefined) options.env = { ...options.env, LCI_ON_DEADLOCK: action };
  return recording(flags.text("--trace"), flags.has("--stats"), (env) =>
    launch({ ...options, env: { ...options.env, ...env } }),
  );
}
