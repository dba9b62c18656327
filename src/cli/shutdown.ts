// Ends a job early: the ranks are asked with SIGTERM, and killed when their grace period is over.
import { readFileSync } from "node:fs";
import { constants } from "node:os";
import { isatty } from "node:tty";
import { name_ranks } from "../bootstrap/errors.ts";
import type { Ranks } from "./ranks.ts";

/** In seconds, by what stops the job. */
export const GRACE = { signal: 30, failure: 2 };
/** `timeout` and `npx` repeat a signal at once. So soon after the first, it is no second one. */
const REPEAT_MS = 50;
const ANNOUNCE_MS = 1000;
/** What bin/lci.js sets to the `SigIgn` mask with which it was started. */
const IGNORED_VARIABLE = "LCI_IGNORED_SIGNALS";

/** Whether the launcher was started as by `nohup`. Call it once, before any handler is set. */
export function ignores_hangup(): boolean {
  let mask = process.env[IGNORED_VARIABLE];
  delete process.env[IGNORED_VARIABLE];
  // Node forgets which signals were ignored, but `nohup` leaves no stream on a terminal.
  if (!mask && !process.versions.bun) return ![0, 1, 2].some((fd) => isatty(fd));
  mask ||= /^SigIgn:\s*(\w+)/m.exec(readFileSync("/proc/self/status", "utf8"))?.[1] ?? "0";
  return (Number.parseInt(mask.slice(-1), 16) & (1 << (constants.signals.SIGHUP - 1))) !== 0;
}

export class Shutdown {
  exit_code = 0;
  has_begun = false;
  private readonly ranks: Ranks;
  private readonly report: (line: string) => void;
  private readonly on_begin: () => void;
  private readonly grace_seconds: number | undefined;
  private signals: "none" | "arriving" | "passed on" = "none";
  private has_asked = false;
  private is_aborted = false;
  private deadline: ReturnType<typeof setTimeout> | undefined;

  constructor(
    ranks: Ranks,
    grace_seconds: number | undefined,
    report: (line: string) => void,
    on_begin: () => void,
  ) {
    this.ranks = ranks;
    this.grace_seconds = grace_seconds;
    this.report = report;
    this.on_begin = on_begin;
  }

  /** For a rank's failure, a time-out or a reader that has gone. */
  fail(code: number): void {
    if (this.has_begun) return;
    this.begin(code);
    this.terminate(this.grace_seconds ?? GRACE.failure);
  }

  on_signal(signal: NodeJS.Signals): void {
    const code = 128 + constants.signals[signal];
    // Only output is left, which its reader does not take.
    if (this.has_begun && this.signals !== "arriving" && this.ranks.running.length === 0)
      process.exit(this.exit_code || code);
    if (this.signals === "passed on") this.kill(`on a second signal (${signal})`);
    if (this.signals !== "none") return;
    this.signals = "arriving";
    this.begin(code);
    const seconds = this.grace_seconds ?? GRACE.signal;
    setTimeout(() => {
      this.signals = "passed on";
      this.terminate(seconds);
    }, REPEAT_MS).unref();
    setTimeout(() => {
      const { running } = this.ranks;
      const wait = `waiting up to ${seconds} s for ${name_ranks(running)} to end`;
      if (running.length > 0) this.report(`${signal}: ${wait}; a second signal kills at once`);
    }, ANNOUNCE_MS).unref();
  }

  /** Ends the job at once if a rank has called `abort`. */
  check_abort(): void {
    this.ranks.read_journal();
    if (this.ranks.abort === undefined || this.is_aborted) return;
    const { rank, code } = this.ranks.abort;
    this.is_aborted = true;
    this.ranks.kill();
    this.begin(code);
    this.exit_code = code;
    if (code !== 0)
      this.report(`rank ${rank} exited with code ${code} by abort(), which ends the job`);
  }

  private begin(code: number): void {
    if (!this.is_aborted) this.exit_code ||= code;
    this.has_begun = true;
    this.on_begin();
  }

  private terminate(seconds: number): void {
    if (!this.has_asked) this.ranks.signal("SIGTERM");
    this.has_asked = true;
    clearTimeout(this.deadline);
    const reason = `after the grace period of ${seconds} s (--grace)`;
    this.deadline = setTimeout(() => this.kill(reason), seconds * 1000).unref();
  }

  private kill(reason: string): void {
    const { running } = this.ranks;
    this.ranks.kill();
    if (running.length > 0) this.report(`killed ${name_ranks(running)} ${reason}`);
  }
}
