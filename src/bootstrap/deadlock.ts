// Finds that a job can never go on, from the reports of threads that have long been blocked.
//
// A report can be out of date, so it takes two waves. Once every thread has reported, and as many
// messages have been received as were sent, all are asked again. If each then reports the same
// traffic, all were blocked at once, with nothing on its way. A stopped thread gives no second report.
import type { Notice } from "./membership.ts";
import type { Place, ThreadEntry } from "./protocol.ts";

export type Report = Extract<ThreadEntry, { kind: "blocked" }>;

const SHOWN_THREADS = 32;

export class DeadlockDetector {
  private readonly tell: (notice: Notice, to?: Place) => void;
  private readonly reports = new Map<string, Report>();
  private wave = 0;
  private phase: "gathering" | "confirming" | "told" = "gathering";

  constructor(tell: (notice: Notice, to?: Place) => void) {
    this.tell = tell;
  }

  get report_count(): number {
    return this.reports.size;
  }

  add(report: Report): void {
    const key = `${report.rank} ${report.thread}`;
    if (this.reports.get(key)?.traffic !== report.traffic) this.phase = "gathering";
    this.reports.set(key, report);
  }

  /** For a thread that runs, joins or goes. */
  forget({ rank, thread }: Place): void {
    this.reports.delete(`${rank} ${thread}`);
    this.phase = "gathering";
  }

  /** Call when every live thread has a report, and every rank's main thread is among them. */
  judge(): void {
    const reports = [...this.reports.values()];
    const sum = (field: "balance" | "workers") =>
      reports.reduce((total, report) => total + report[field], 0);
    // A Worker that has not joined may yet do so.
    if (
      sum("balance") !== 0 ||
      sum("workers") > reports.filter(({ thread }) => thread !== 0).length
    )
      return;
    if (this.phase === "gathering") {
      this.phase = "confirming";
      this.tell({ kind: "deadlock_check", wave: ++this.wave });
    } else if (this.phase === "confirming" && reports.every(({ wave }) => wave === this.wave)) {
      this.phase = "told";
      reports.sort((a, b) => a.rank - b.rank || a.thread - b.thread);
      const lines = reports.slice(0, SHOWN_THREADS).flatMap((report) => report.lines);
      if (reports.length > SHOWN_THREADS)
        lines.push(`and ${reports.length - SHOWN_THREADS} more threads`);
      this.tell({ kind: "deadlock", lines }, reports[0]);
    }
  }
}
