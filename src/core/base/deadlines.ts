// Time-outs and abort signals.
import { clock_ms } from "../../bootstrap/clock.ts";
import { Failure } from "./failure.ts";

/** When to give up waiting. */
export interface Limits {
  /** Milliseconds until it fails with `LCI_TIMEOUT`. */
  readonly timeout?: number | undefined;
  /** Aborting this makes it fail with `LCI_CANCELLED`. */
  readonly signal?: AbortSignal | undefined;
}

type Expire = (failure: number) => void;

interface Deadline {
  at: number;
  expire: Expire;
  /** Its place in the heap, or -1. */
  index: number;
}

/** A binary heap, earliest first. */
const deadlines: Deadline[] = [];
/** One listener serves all operations of a signal, as there can be many thousands. */
const listeners = new WeakMap<AbortSignal, Set<Expire>>();

function place(deadline: Deadline, start: number): void {
  let index = start;
  const move = (from: number) => {
    deadlines[index] = deadlines[from];
    deadlines[index].index = index;
    index = from;
  };
  while (index > 0 && deadlines[(index - 1) >> 1].at > deadline.at) move((index - 1) >> 1);
  for (let child = 2 * index + 1; child < deadlines.length; child = 2 * index + 1) {
    if (child + 1 < deadlines.length && deadlines[child + 1].at < deadlines[child].at) child++;
    if (deadlines[child].at >= deadline.at) break;
    move(child);
  }
  deadlines[index] = deadline;
  deadline.index = index;
}

function drop(deadline: Deadline): void {
  if (deadline.index < 0) return;
  const last = deadlines.pop() as Deadline;
  if (last !== deadline) place(last, deadline.index);
  deadline.index = -1;
}

function listeners_of(signal: AbortSignal): Set<Expire> {
  const known = listeners.get(signal);
  if (known !== undefined) return known;
  const added = new Set<Expire>();
  listeners.set(signal, added);
  signal.addEventListener("abort", () => {
    for (const expire of [...added]) if (added.has(expire)) expire(Failure.cancelled);
  });
  return added;
}

export function has_limits({ timeout, signal }: Limits): boolean {
  return timeout !== undefined || signal !== undefined;
}

/** Calls `on_limit` at most once, unless the function that this returns is called first. */
export function arm({ timeout, signal }: Limits, on_limit: Expire): () => void {
  const deadline: Deadline = { at: clock_ms() + (timeout ?? Infinity), expire, index: -1 };
  function disarm(): void {
    drop(deadline);
    if (signal !== undefined) listeners_of(signal).delete(expire);
  }
  function expire(failure: number): void {
    disarm();
    on_limit(failure);
  }
  if (deadline.at !== Infinity) place(deadline, deadlines.push(deadline) - 1);
  if (signal !== undefined) listeners_of(signal).add(expire);
  return disarm;
}

export function next_deadline(): number {
  return deadlines.length > 0 ? deadlines[0].at : Infinity;
}

/** True if any had passed. */
export function expire_deadlines(now: number): boolean {
  const any = next_deadline() <= now;
  while (next_deadline() <= now) deadlines[0].expire(Failure.timeout);
  return any;
}
