// One call of a task, as a worker holds it.
import { AsyncLocalStorage } from "node:async_hooks";
import type { Future } from "./future.ts";
import type { PackedValue } from "./packed_value.ts";
import type { Family } from "./scopes.ts";
import type { Task } from "./task.ts";
import type { Worker } from "./worker.ts";

export const ANYWHERE = -1;

export const Flag = {
  /** It runs on the worker that it was sent to. */
  pinned: 1,
  /** It runs after the jobs that are queued already. */
  in_turn: 2,
  /** Its result stays where it ran, and the spawner gets a `Ref`. */
  keep: 4,
  /** Each argument is an item of a `map`. */
  chunk: 8,
  /** It has a `timeout` or a `signal`. */
  limited: 16,
  /** Its spawner hands it to an idle worker, if there is one. */
  offload: 32,
  /** Its result is a new actor's handle. */
  constructs: 64,
} as const;

/** What running code spawns under. */
export interface Context {
  readonly worker: Worker;
  readonly family: Family;
  /** The task that the code belongs to, if any. */
  readonly job: Job | undefined;
  /** The enclosing scopes that have a recursive limit. */
  readonly cancel_scopes: readonly number[] | undefined;
}

/** Follows a task through its `await`s. */
export const contexts = new AsyncLocalStorage<Context>();

/** A job is the context of its call, too. */
export class Job implements Context {
  readonly worker: Worker;
  readonly family: Family;
  readonly job: Job = this;
  cancel_scopes: readonly number[] | undefined = undefined;
  readonly name: string;
  /** Undefined if this worker does not know the name. */
  readonly task: Task | undefined;
  args: PackedValue[];
  flags: number;
  /** The worker that it is pinned or lent to, or `ANYWHERE`. */
  place = ANYWHERE;
  /** Where the result goes: to a future here, or else to the lender, with its ticket. */
  future: Future | null = null;
  lender = -1;
  ticket = -1;
  /** The ticket that this worker gave it when it lent it on. */
  lent_as = -1;
  /** The key of the actor whose method it calls. */
  actor: string | undefined = undefined;
  retries = 0;
  /** The name of the task that spawned it in this thread. */
  spawner: string | undefined = undefined;
  /** Joins the two ends of its arrow in a trace. */
  trace_id: string | undefined = undefined;
  /** Why its result is no longer wanted. */
  abort_reason: Error | undefined = undefined;
  /** Made by the first call of `task_signal`. */
  controller: AbortController | undefined = undefined;

  constructor(
    worker: Worker,
    family: Family,
    name: string,
    task: Task | undefined,
    args: PackedValue[],
    flags: number,
  ) {
    this.worker = worker;
    this.family = family;
    this.name = name;
    this.task = task;
    this.args = args;
    this.flags = flags;
  }
}
