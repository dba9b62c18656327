// Starts the ranks of a job on this host, and sees that none is left behind.
import { type ChildProcessByStdio, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { constants } from "node:os";
import type { Readable, Writable } from "node:stream";
import { load_base, native } from "../../ffi/base.ts";
import { shim_path } from "../../ffi/build.ts";
import { LciError } from "../../ffi/errors.ts";
import { Journal } from "../bootstrap/journal.ts";
import { find_origin, LAUNCH_VARIABLE, type Launch } from "../bootstrap/launch.ts";
import { remove_leftovers } from "../bootstrap/leftovers.ts";
import { ProgressLine } from "./progress_line.ts";
import { OWN_RUNTIME, type Runtime, rank_command, script_words } from "./runtimes.ts";

export interface JobOptions {
  command: string[];
  ranks: number;
  threads: number;
  backend: string | undefined;
  bind: boolean;
  /** Dealt out to the ranks in turn. By default, the launcher's own. */
  runtimes?: Runtime[];
  /** Variables for the ranks, beyond the launcher's own. */
  env?: Record<string, string>;
  /** What a terminal is told, with the time so far, while the job prints nothing. */
  activity?: string;
  tag_output?: boolean;
  keep_going?: boolean;
  /** 0 for none. */
  timeout_seconds?: number;
}

const KILL_AFTER_MS = 2000;
const DRAIN_MS = 500;
const DUMP_MS = 300;
const TIMEOUT_CODE = 124;

type Rank = ChildProcessByStdio<null, Readable, Readable>;

/**
 * Passes on whole lines only, so that ranks never cut into each other's. What it gives takes the rest
 * of an ended rank's output and lets go, although a child of that rank may hold the pipe open.
 */
function relay(from: Readable, to: Writable, prefix: string, progress: ProgressLine): () => void {
  let partial = "";
  let is_ending = false;
  const write = (text: string) => {
    const tagged = prefix ? text.replace(/[^\n]*\n/g, `${prefix}$&`) : text;
    progress.hide();
    // Latin-1 maps bytes to characters one to one, so any encoding passes unchanged.
    if (to.write(Buffer.from(tagged, "latin1")) || is_ending) return;
    from.pause();
    to.once("drain", () => from.resume());
  };
  from.setEncoding("latin1").on("data", (text: string) => {
    const end = text.lastIndexOf("\n") + 1;
    if (end > 0) write(partial + text.slice(0, end));
    partial = (end > 0 ? "" : partial) + text.slice(end);
  });
  from.on("close", () => partial && write(`${partial}\n`));
  return () => {
    is_ending = true;
    from.resume();
    // The immediate comes after a poll of the pipe, however late the timer is.
    setTimeout(() => setImmediate(() => from.destroy()), DRAIN_MS).unref();
  };
}

/** Starts all ranks or none. */
async function start_all(rank_n: number, start: (rank: number) => Rank): Promise<Rank[]> {
  const ranks: Rank[] = [];
  try {
    while (ranks.length < rank_n) {
      const rank = start(ranks.length);
      // A process that did not start says why in an event, which makes this throw.
      if (rank.pid === undefined) await once(rank, "spawn");
      ranks.push(rank);
    }
    return ranks;
  } catch (error) {
    for (const rank of ranks) rank.kill("SIGKILL");
    const { code, message } = error as NodeJS.ErrnoException;
    const remedy = "start fewer, or raise `ulimit -n` and `ulimit -u`";
    const problem = `cannot start rank ${ranks.length} of ${rank_n} (${code ?? message})`;
    throw new LciError("LCI_BOOTSTRAP", `${problem}; ${remedy}`);
  }
}

/** It may be meant, as for one job on each node, but more often it is a mistake. */
function warn_of_outer_launcher(): void {
  const origin = find_origin();
  if (origin.kind !== "foreign" || process.env.LCI_LOG_LEVEL?.toLowerCase() === "error") return;
  const problem = "says that this is one of several ranks, but each `lci` starts a separate job";
  const remedy = "for one job, have the launcher start bun or node directly";
  process.stderr.write(`lci: warning: ${origin.evidence} ${problem}; ${remedy}\n`);
}

/** Spares each rank a build of its own, and the user a copy of its failure from each. */
function prepare_shim(backend = ""): void {
  const [library] = backend.split(":");
  if (library === "ucx" || library === "ofi") shim_path(library);
}

/** Resolves to the job's exit code. */
export async function launch(options: JobOptions): Promise<number> {
  const { ranks: rank_n, threads: thread_n, bind, backend } = options;
  const commands = (options.runtimes ?? [OWN_RUNTIME]).map((runtime) => [
    ...rank_command(runtime),
    ...script_words(runtime, options.command),
  ]);
  warn_of_outer_launcher();
  load_base();
  prepare_shim(backend ?? process.env.LCI_ATTR_BACKEND);
  const shared = {
    pid: process.pid,
    journal: native.process_journal(),
    job: randomBytes(6).toString("hex"),
    rank_n,
    thread_n,
    bind,
  };
  const journal = new Journal(shared.pid, shared.journal);
  const progress = new ProgressLine(options.activity);
  let exit_code = 0;
  let is_stopping = false;
  /** What lets go of the output of the ranks that have ended. */
  const releases: (() => void)[] = [];
  function release_output(): void {
    for (const release of releases.splice(0)) release();
  }

  const children = await start_all(rank_n, (rank) => {
    const env = {
      ...process.env,
      ...options.env,
      ...(backend && { LCI_ATTR_BACKEND: backend }),
      [LAUNCH_VARIABLE]: JSON.stringify({ ...shared, rank } satisfies Launch),
    };
    const [program, ...words] = commands[rank % commands.length];
    return spawn(program, words, {
      env,
      stdio: [rank === 0 ? "inherit" : "ignore", "pipe", "pipe"],
    }) as Rank;
  });
  function stop(code: number): void {
    exit_code ||= code;
    is_stopping = true;
    release_output();
    for (const child of children) child.kill("SIGTERM");
    setTimeout(() => children.map((child) => child.kill("SIGKILL")), KILL_AFTER_MS).unref();
  }
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const)
    process.on(signal, () => stop(128 + constants.signals[signal]));
  for (const stream of [process.stdout, process.stderr])
    stream.setMaxListeners(0).on("error", () => stop(128 + constants.signals.SIGPIPE));
  if (options.timeout_seconds) {
    setTimeout(() => {
      process.stderr.write(
        `lci: the job has run for ${options.timeout_seconds} s and is stopped\n`,
      );
      journal.append({ kind: "dump" });
      setTimeout(() => stop(TIMEOUT_CODE), DUMP_MS);
    }, options.timeout_seconds * 1000).unref();
  }

  const endings = children.map((child, rank) => {
    const prefix = options.tag_output ? `[${rank}] ` : "";
    const relays = [
      relay(child.stdout, process.stdout, prefix, progress),
      relay(child.stderr, process.stderr, prefix, progress),
    ];
    child.on("exit", (code, signal) => {
      releases.push(...relays);
      if (is_stopping) release_output();
      const cause = signal ? `was killed by ${signal}` : `exited with code ${code}`;
      const status = signal ? 128 + constants.signals[signal] : (code ?? 1);
      journal.append({ kind: "exit", rank, failed: status !== 0, cause: `it ${cause}` });
      if (status === 0 || is_stopping) return;
      progress.hide();
      process.stderr.write(`lci: rank ${rank} ${cause}\n`);
      exit_code ||= status;
      if (!options.keep_going) stop(status);
    });
    return new Promise((resolve) => child.on("close", resolve));
  });
  await Promise.all(endings);
  progress.stop();
  remove_leftovers(shared.job);
  return exit_code;
}
