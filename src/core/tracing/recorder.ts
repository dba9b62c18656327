// Collects the notes of one thread, and appends them to a file of the launcher's.
import { appendFileSync } from "node:fs";
import { here } from "../heap/thread.ts";
import { periodic_callbacks } from "../progress/progress.ts";
import { type Batch, MAX_NOTES, type Note, type Recording } from "./format.ts";

const BATCH_NOTES = 4096;
const FLUSH_US = 100_000;

/** Whether the launcher wants a trace, and not only the traffic. */
export let has_spans = false;
let path = "";
let batch: Batch = { rank: 0, thread: 0, notes: [] };
let noted = 0;
let flushed_at = 0;
const traffic = new Map<number, Extract<Note, { kind: "traffic" }>>();

/** Microseconds on a clock that all ranks of the host share. */
export function now(): number {
  return (performance.timeOrigin + performance.now()) * 1000;
}

export function flush(): void {
  flushed_at = now();
  const notes = [...batch.notes.splice(0), ...traffic.values()];
  traffic.clear();
  if (notes.length > 0) appendFileSync(path, `${JSON.stringify({ ...batch, notes })}\n`);
}

export function note(made: Note): void {
  if (++noted > MAX_NOTES) return;
  if (batch.notes.push(noted === MAX_NOTES ? { kind: "cut" } : made) >= BATCH_NOTES) flush();
}

export function count(from: number, to: number, bytes: number): void {
  const key = from * here.rank_n + to;
  const sum = traffic.get(key) ?? { kind: "traffic", from, to, messages: 0, bytes: 0 };
  sum.messages++;
  sum.bytes += bytes;
  traffic.set(key, sum);
}

export function open_record({ pid, fd, spans }: Recording, rank: number, thread: number): void {
  has_spans = spans;
  path = `/proc/${pid}/fd/${fd}`;
  batch = { rank, thread, notes: [] };
  // A job that hangs is stopped without warning, and that is when its trace is wanted most.
  periodic_callbacks.add(() => now() - flushed_at > FLUSH_US && flush());
  process.on("exit", flush);
}
