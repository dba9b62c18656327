// A nameless file that the threads of a job append to. All read the same entries in the same order,
// so each can work out the job's state alone, and no server has to be running.
import { openSync, readSync, writeSync } from "node:fs";
import { LineSplitter, line_of, parse } from "./lines.ts";
import {
  type DirectoryLine,
  is_journal_entry,
  type JournalEntry,
  type LauncherLine,
  LONGEST_LINE,
  type MemberLine,
} from "./protocol.ts";

export class Journal {
  readonly fd: number;
  private readonly chunk = Buffer.alloc(16384);
  private readonly splitter = new LineSplitter(LONGEST_LINE.to_rank);
  private position = 0;

  constructor(pid: number | "self", fd: number) {
    this.fd = openSync(`/proc/${pid}/fd/${fd}`, "a+");
  }

  append(entry: JournalEntry | MemberLine | LauncherLine | DirectoryLine): void {
    writeSync(this.fd, line_of(entry));
  }

  /** The lines since the last call. */
  read_lines(): string[] {
    const lines = [];
    for (;;) {
      const size = readSync(this.fd, this.chunk, 0, this.chunk.length, this.position);
      if (size === 0) return lines;
      this.position += size;
      lines.push(...this.splitter.push(this.chunk.toString("latin1", 0, size)));
    }
  }

  /** The entries since the last call. Other lines are meant for a directory elsewhere. */
  read(): JournalEntry[] {
    return this.read_lines().flatMap((line) => parse(line, is_journal_entry) ?? []);
  }
}
