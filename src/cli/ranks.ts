// The processes of a job: how they are started and signalled, and what they tell the launcher.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { LciError } from "../../ffi/errors.ts";
import { environment_of } from "../bootstrap/host.ts";
import type { Journal } from "../bootstrap/journal.ts";
import { LAUNCH_VARIABLE } from "../bootstrap/launch.ts";
import { parse } from "../bootstrap/lines.ts";
import { type Abort, is_launcher_line, type Place } from "../bootstrap/protocol.ts";

/** Takes lines of process ids, and kills those of the last line when its input ends. */
const WATCHDOG = 'while read -r line; do pids=$line; done; [ -z "$pids" ] || kill -KILL $pids';

export class Ranks {
  /** The first that a rank has called. `read_journal` keeps this and `joined` up to date. */
  abort: Abort | undefined;
  readonly joined = new Set<number>();
  private readonly job: string;
  private readonly journal: Journal;
  private readonly children = new Map<number, ChildProcess>();
  /** By rank: the process that joined, where a command may have started it. */
  private readonly members = new Map<number, number>();
  /** By rank and thread. */
  private readonly last_words = new Map<string, Place & { kind: string }>();
  private watchdog: ChildProcess | undefined;

  constructor(job: string, journal: Journal) {
    this.job = job;
    this.journal = journal;
  }

  get running(): number[] {
    return [...this.children.keys()];
  }

  /** For commands, which unlike scripts do not see to it themselves that they end with the launcher. */
  start_watchdog(): void {
    this.watchdog = spawn("/bin/sh", ["-c", WATCHDOG], {
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
    }).on("error", () => {});
    this.watchdog.stdin?.on("error", () => {});
  }

  /** Starts all ranks or none, and resolves when all have ended. */
  async run(
    rank_n: number,
    start: (rank: number) => ChildProcess,
    on_exit: (rank: number, code: number | null, signal: NodeJS.Signals | null) => void,
  ): Promise<void> {
    const exits: Promise<unknown>[] = [];
    try {
      for (let rank = 0; rank < rank_n; rank++) {
        const child = start(rank);
        // A process that did not start says why in an event, which makes this throw.
        if (child.pid === undefined) await once(child, "spawn");
        this.children.set(rank, child);
        this.tell_watchdog();
        exits.push(once(child, "exit"));
        child.on("exit", (code, signal) => {
          this.children.delete(rank);
          this.tell_watchdog();
          if (exits.length === rank_n) on_exit(rank, code, signal);
        });
      }
    } catch (error) {
      this.kill();
      this.watchdog?.stdin?.end();
      throw start_failure(exits.length, rank_n, error as NodeJS.ErrnoException);
    }
    await Promise.all(exits);
    this.watchdog?.stdin?.end();
  }

  read_journal(): void {
    for (const text of this.journal.read_lines()) {
      const line = parse(text, is_launcher_line);
      if (line?.kind === "abort") this.abort ??= line;
      else if (line?.kind === "join") this.joined.add(line.rank);
      else if (line?.kind === "process") this.members.set(line.rank, line.pid);
      if (line?.kind === "join" || line?.kind === "leave" || line?.kind === "dumped")
        this.last_words.set(`${line.rank} ${line.thread}`, line);
    }
  }

  /** Words for each thread of a running rank that has not answered the request for a dump. */
  describe_silent(): string[] {
    this.read_journal();
    const threads = [...this.last_words.values()]
      .filter(
        ({ rank, thread, kind }) =>
          this.children.has(rank) && (kind === "join" || (kind === "leave" && thread === 0)),
      )
      .map(
        ({ rank, thread, kind }) =>
          `rank ${rank} thread ${thread} ${kind === "join" ? "is outside the library, or stopped" : "has finalised, and runs on outside the library"}`,
      );
    const absent = this.running.filter((rank) => !this.joined.has(rank));
    return [
      ...threads,
      ...absent.map(
        (rank) => `rank ${rank} is outside the library: it has not called g_runtime_init()`,
      ),
    ];
  }

  /** It goes past a wrapper such as a shell, which would die of it and not pass it on. */
  signal(signal: NodeJS.Signals): void {
    this.read_journal();
    for (const [rank, child] of this.children)
      if (!this.signal_member(rank, signal)) child.kill(signal);
  }

  kill(): void {
    this.read_journal();
    for (const child of this.children.values()) child.kill("SIGKILL");
    for (const rank of this.members.keys()) this.signal_member(rank, "SIGKILL");
  }

  private signal_member(rank: number, signal: NodeJS.Signals): boolean {
    const pid = this.members.get(rank);
    // It may have ended, and another process may have its id by now.
    const is_ours = (entry: string) =>
      entry.startsWith(LAUNCH_VARIABLE) && entry.includes(this.job);
    if (pid === undefined || !environment_of(pid)?.some(is_ours)) return false;
    try {
      return process.kill(pid, signal);
    } catch {
      return false;
    }
  }

  private tell_watchdog(): void {
    this.watchdog?.stdin?.write(`${[...this.children.values()].map(({ pid }) => pid).join(" ")}\n`);
  }
}

function start_failure(rank: number, rank_n: number, error: NodeJS.ErrnoException): LciError {
  const remedy = ["ENOENT", "EACCES", "ENOEXEC"].includes(error.code ?? "")
    ? "see that the command, and any interpreter that it names, can be run"
    : "start fewer, or raise `ulimit -n` and `ulimit -u`";
  const problem = `cannot start rank ${rank} of ${rank_n} (${error.code ?? error.message})`;
  return new LciError("LCI_BOOTSTRAP", `${problem}; ${remedy}`);
}
