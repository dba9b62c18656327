// Turns what the ranks recorded into a Chrome trace, and into a table of who sent how much to whom.

import { closeSync, createReadStream, mkdtempSync, openSync, rmSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { table } from "../bench/table.ts";
import {
  type Batch,
  type End,
  MAX_NOTES,
  type Note,
  RECORD_VARIABLE,
  type Recording,
} from "../core/tracing/format.ts";
import { UsageError } from "./flags.ts";

interface Track {
  pid: number;
  tid: number;
}

/** `begun` puts the ends of a channel in the order in which they match. */
type Anchor = Track & { ts: number; begun: number };

const EVENTS_PER_WRITE = 4096;
/** A viewer binds an arrow to the slice that encloses it, so none may be empty. */
const LEAST_US = 0.25;

class Trace {
  private readonly fd: number;
  private readonly origin = (performance.timeOrigin + performance.now()) * 1000;
  private readonly running = new Map<string, Anchor & { name: string }>();
  private readonly channels = new Map<string, Record<End["way"], Anchor[]>>();
  private readonly named = new Set<string>();
  private events: string[] = [];
  private separator = "";

  constructor(path: string) {
    try {
      this.fd = openSync(path, "w");
    } catch (error) {
      throw new UsageError(`--trace cannot write its file: ${(error as Error).message}`);
    }
    writeSync(this.fd, '{"displayTimeUnit":"ns","traceEvents":[\n');
  }

  private write(): void {
    if (this.events.length === 0) return;
    writeSync(this.fd, this.separator + this.events.join(",\n"));
    [this.events, this.separator] = [[], ",\n"];
  }

  private emit(event: object): void {
    if (this.events.push(JSON.stringify(event)) === EVENTS_PER_WRITE) this.write();
  }

  private anchor({ way, channel }: End, anchor: Anchor): void {
    const ends = this.channels.get(channel) ?? { out: [], in: [] };
    this.channels.set(channel, ends);
    ends[way].push(anchor);
  }

  add(track: Track, note: Extract<Note, { at: number }>): void {
    const { pid, tid } = track;
    if (!this.named.has(`${pid} ${tid}`)) {
      this.named.add(`${pid} ${tid}`);
      this.emit({ ...track, ph: "M", name: "process_name", args: { name: `rank ${pid}` } });
      this.emit({ ...track, ph: "M", name: "thread_name", args: { name: `thread ${tid}` } });
    }
    const { args, end } = note;
    const ts = note.at - this.origin;
    const id = `${pid}.${tid}.${note.id}`;
    if (note.kind === "call") {
      const { name } = note;
      const dur = Math.max(note.returned - note.at, LEAST_US);
      const anchor = { ...track, ts: end?.way === "in" ? ts + dur - LEAST_US : ts, begun: ts };
      this.emit({ ...track, ph: "X", name, ts, dur, args });
      if (end) this.anchor(end, anchor);
      if (note.id === undefined) return;
      this.running.set(id, { ...anchor, name });
      this.emit({ ...track, ph: "b", cat: "pending", id, name, ts, args });
      return;
    }
    const call = this.running.get(id);
    if (call === undefined) return;
    this.running.delete(id);
    this.emit({ ...track, ph: "e", cat: "pending", id, name: call.name, ts, args });
    if (end?.way === "in")
      this.emit({ ...track, ph: "X", name: "received", ts, dur: LEAST_US, args });
    if (end) this.anchor(end, end.way === "in" ? { ...call, ts } : call);
  }

  close(): void {
    let id = 0;
    for (const ends of this.channels.values()) {
      const [sends, receives] = [ends.out, ends.in].map((line) =>
        line.sort((a, b) => a.begun - b.begun),
      );
      for (let index = 0; index < Math.min(sends.length, receives.length); index++) {
        const flow = { cat: "message", name: "message", id: ++id };
        const place = ({ pid, tid, ts }: Anchor) => ({ pid, tid, ts });
        this.emit({ ...place(sends[index]), ...flow, ph: "s" });
        this.emit({ ...place(receives[index]), ...flow, ph: "f", bp: "e" });
      }
    }
    this.write();
    writeSync(this.fd, "\n]}\n");
    closeSync(this.fd);
  }
}

function traffic_table(sums: Map<string, number[]>): string {
  const rows = [...sums.values()].sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const cells = [
    ["from rank", "to rank", "messages", "bytes"],
    ...rows.map((row) => row.map(String)),
  ];
  return table(cells, "right", [14, 12, 12, 12]).join("\n");
}

/** Runs a job with the variables that make its ranks record, and reports when it has ended. */
export async function recording(
  trace_path: string | undefined,
  wants_stats: boolean,
  run: (env: Record<string, string>) => Promise<number>,
): Promise<number> {
  if (trace_path === undefined && !wants_stats) return run({});
  const trace = trace_path === undefined ? undefined : new Trace(trace_path);
  // The file loses its name at once, so that nothing is left however the job ends.
  const folder = mkdtempSync(join(tmpdir(), "lci-"));
  const fd = openSync(join(folder, "record"), "w+");
  rmSync(folder, { recursive: true });
  const value: Recording = { pid: process.pid, fd, spans: trace !== undefined };
  const code = await run({ [RECORD_VARIABLE]: JSON.stringify(value) });

  const sums = new Map<string, number[]>();
  for await (const line of createInterface(createReadStream("", { fd, start: 0 }))) {
    // A rank may have been killed in the middle of a line.
    const { rank, thread, notes }: Batch = parsed(line) ?? { rank: 0, thread: 0, notes: [] };
    for (const note of notes) {
      if (note.kind === "traffic") {
        const [, , messages, bytes] = sums.get(`${note.from} ${note.to}`) ?? [0, 0, 0, 0];
        sums.set(`${note.from} ${note.to}`, [
          note.from,
          note.to,
          messages + note.messages,
          bytes + note.bytes,
        ]);
      } else if (note.kind === "cut") {
        process.stderr.write(
          `lci: the trace of rank ${rank} thread ${thread} ends after ${MAX_NOTES} events\n`,
        );
      } else {
        trace?.add({ pid: rank, tid: thread }, note);
      }
    }
  }
  trace?.close();
  if (wants_stats) process.stderr.write(`${traffic_table(sums)}\n`);
  return code;
}

function parsed(line: string): Batch | undefined {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
