// A nameless file that the threads of a job append to. All read the same entries in the same order,
// so each can work out the job's state alone, and no server has to be running.
import { openSync, readSync, writeSync } from "node:fs";

export interface Place {
  rank: number;
  thread: number;
}

export type JournalEntry =
  | ({ kind: "join"; token: string } & Place)
  | ({ kind: "leave"; clean: boolean } & Place)
  | ({ kind: "publish"; uid: number; address: string } & Place)
  | ({ kind: "withdraw"; uid: number } & Place)
  | ({ kind: "vote"; yes: boolean } & Place)
  | { kind: "exit"; rank: number; failed: boolean; cause: string }
  | { kind: "dump" };

export function line_of(entry: JournalEntry): string {
  return `${JSON.stringify(entry)}\n`;
}

export class Journal {
  readonly fd: number;
  private readonly chunk = Buffer.alloc(16384);
  private position = 0;
  private partial = "";

  constructor(pid: number, fd: number) {
    this.fd = openSync(`/proc/${pid}/fd/${fd}`, "a+");
  }

  append(entry: JournalEntry): void {
    writeSync(this.fd, line_of(entry));
  }

  /** The entries since the last call. */
  read(): JournalEntry[] {
    const entries = [];
    for (;;) {
      const size = readSync(this.fd, this.chunk, 0, this.chunk.length, this.position);
      if (size === 0) return entries;
      this.position += size;
      const lines = (this.partial + this.chunk.toString("latin1", 0, size)).split("\n");
      this.partial = lines.pop() ?? "";
      for (const line of lines) entries.push(JSON.parse(line));
    }
  }
}
