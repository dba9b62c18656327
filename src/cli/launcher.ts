// Runs a job on this host, and sees that no rank is left behind.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { constants } from "node:os";
import { load_base, native } from "../../ffi/base.ts";
import { shim_path } from "../../ffi/build.ts";
import { name_ranks } from "../bootstrap/errors.ts";
import { Journal } from "../bootstrap/journal.ts";
import { find_origin, LAUNCH_VARIABLE, type Launch } from "../bootstrap/launch.ts";
import { remove_leftovers } from "../bootstrap/leftovers.ts";
import { wants_warnings } from "../bootstrap/settings.ts";
import { ProgressLine } from "./progress_line.ts";
import { type Program, rank_commands } from "./rank_command.ts";
import { Ranks } from "./ranks.ts";
import { Relay } from "./relay.ts";
import { ignores_hangup, Shutdown } from "./shutdown.ts";

export interface JobOptions extends Program {
  ranks: number;
  threads: number;
  backend: string | undefined;
  bind: boolean;
  /** Variables for the ranks, beyond the launcher's own. */
  env?: Record<string, string>;
  /** What a terminal is told, with the time so far, while the job prints nothing. */
  activity?: string;
  tag_output?: boolean;
  keep_going?: boolean;
  /** 0 for none. */
  timeout_seconds?: number;
  grace_seconds?: number;
}

const DUMP_MS = 300;
const ABORT_CHECK_MS = 100;
const TIMEOUT_CODE = 124;

/** It may be meant, as for one job on each node, but more often it is a mistake. */
function warn_of_outer_launcher(): void {
  const origin = find_origin();
  if (origin.kind !== "foreign" || !wants_warnings()) return;
  const problem = "says that this is one of several ranks, but each `lci` starts a separate job";
  const remedy = "for one job, have the launcher start bun or node directly";
  process.stderr.write(`lci: warning: ${origin.evidence} ${problem}; ${remedy}\n`);
}

/** Spares each rank a build of its own, and the user a copy of its failure from each. */
function prepare_shim(backend = ""): void {
  const [library] = backend.split(":");
  if (library === "ucx" || library === "ofi") shim_path(library);
}

function handle_signals(ranks: Ranks, relay: Relay, shutdown: Shutdown, is_nohup: boolean): void {
  for (const signal of ["SIGINT", "SIGTERM"] as const)
    process.on(signal, () => shutdown.on_signal(signal));
  process.on("SIGHUP", () => is_nohup || shutdown.on_signal("SIGHUP"));
  for (const signal of ["SIGUSR1", "SIGUSR2"] as const)
    process.on(signal, () => ranks.signal(signal));
  process.on("SIGWINCH", () => {
    relay.resize();
    ranks.signal("SIGWINCH");
  });
}

/** Resolves to the job's exit code. */
export async function launch(options: JobOptions): Promise<number> {
  const { ranks: rank_n, threads: thread_n, bind, backend, is_command = false } = options;
  const commands = rank_commands(options, rank_n);
  const is_nohup = ignores_hangup();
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
    is_command,
  };
  const journal = new Journal(shared.pid, shared.journal);
  const ranks = new Ranks(shared.job, journal);
  const progress = new ProgressLine(options.activity);
  const relay = new Relay(progress, () => shutdown.fail(128 + constants.signals.SIGPIPE));
  /** Ranks that have ended, and whose children may still write. */
  const ended: number[] = [];
  function release_output(): void {
    for (const rank of ended.splice(0)) relay.release(rank);
  }
  const report = (line: string) => relay.report(line);
  const shutdown = new Shutdown(ranks, options.grace_seconds, report, release_output);

  function start(rank: number) {
    const env = {
      ...process.env,
      ...options.env,
      ...(backend && { LCI_ATTR_BACKEND: backend }),
      [LAUNCH_VARIABLE]: JSON.stringify({ ...shared, rank } satisfies Launch),
    };
    const [program, ...words] = commands[rank];
    return relay.connect(rank, options.tag_output ? `[${rank}] ` : "", (stdout, stderr) =>
      spawn(program, words, {
        env,
        stdio: [rank === 0 ? "inherit" : "ignore", stdout, stderr],
        // A hang-up goes to the whole process group, and Node does not keep a signal ignored.
        detached: is_nohup,
      }),
    );
  }

  function on_exit(rank: number, code: number | null, signal: NodeJS.Signals | null): void {
    relay.drain(rank);
    ended.push(rank);
    shutdown.check_abort();
    const cause = signal ? `was killed by ${signal}` : `exited with code ${code}`;
    const status = signal ? 128 + constants.signals[signal] : (code ?? 1);
    journal.append({ kind: "exit", rank, failed: status !== 0, cause: `it ${cause}` });
    if (shutdown.has_begun) release_output();
    if (status === 0 || shutdown.has_begun) return;
    report(`rank ${rank} ${cause}`);
    shutdown.exit_code ||= status;
    if (!options.keep_going) shutdown.fail(status);
  }

  handle_signals(ranks, relay, shutdown, is_nohup);
  if (options.timeout_seconds) {
    setTimeout(() => {
      report(`the job has run for ${options.timeout_seconds} s and is stopped`);
      journal.append({ kind: "dump" });
      setTimeout(() => {
        for (const line of ranks.describe_silent()) report(line);
        shutdown.fail(TIMEOUT_CODE);
      }, DUMP_MS);
    }, options.timeout_seconds * 1000).unref();
  }
  if (is_command) {
    ranks.start_watchdog();
    // A wrapper may run on after the process that aborted.
    setInterval(() => shutdown.check_abort(), ABORT_CHECK_MS).unref();
  }
  await ranks.run(rank_n, start, on_exit);
  await relay.finish();
  progress.stop();

  const absent = commands.map((_, rank) => rank).filter((rank) => !ranks.joined.has(rank));
  if (thread_n > 1 && absent.length > 0 && !shutdown.has_begun && wants_warnings()) {
    const problem = `${name_ranks(absent)} ended without ever joining the job, so only thread 0 ran`;
    report(`warning: ${problem}; the other threads start at g_runtime_init()`);
  }
  remove_leftovers(shared.job);
  return shutdown.exit_code;
}
