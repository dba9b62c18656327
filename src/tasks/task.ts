// Tasks are known by name, since a function cannot travel.
import { inspect } from "node:util";
import * as lci from "../index.ts";

const { builder_of, check, define_operation, invalid, param } = lci.idiom;

/** A function that any worker can run, with arguments `A` and the result `R`. */
export class Task<A extends unknown[] = never, R = unknown> {
  /** What all workers know it by. */
  readonly name: string;
  /** Whether it runs again when its worker dies. */
  readonly retryable: boolean;
  /** @internal */
  readonly _max_retries: number;
  /** @internal */
  readonly _fn: (...args: A) => R | PromiseLike<R>;
  /** @internal Whether its last run here was so short that messages could wait for the next. */
  _is_quick = false;
  /** Only carries the types. */
  declare readonly types?: (...args: A) => R;

  /** @internal */
  constructor(name: string, fn: (...args: A) => R | PromiseLike<R>, max_retries: number) {
    this.name = name;
    this._fn = fn;
    this.retryable = max_retries > 0;
    this._max_retries = max_retries;
  }
}

/** A task threw. `cause` is what it threw, and `stack` includes the stack of that. */
export class TaskError extends Error {
  override readonly name = "TaskError";
  /** The task's name. */
  readonly task: string;
  /** The rank on which it ran. */
  readonly rank: number;
  /** The thread on which it ran. */
  readonly thread: number;
  /** The `code` of the cause, if that has one. */
  readonly code: unknown;

  /** @internal */
  constructor(task: string, rank: number, thread: number, cause: unknown) {
    const is_error = cause instanceof Error;
    const where = `the task "${task}" failed on rank ${rank}, thread ${thread}`;
    super(`${where}: ${is_error ? cause.message : inspect(cause)}`, { cause });
    this.task = task;
    this.rank = rank;
    this.thread = thread;
    this.code = is_error ? (cause as { code?: unknown }).code : undefined;
    if (is_error) this.stack = `TaskError: ${where}\n${cause.stack}`;
  }
}

export const defined = new Map<string, Task>();

export function unknown_task(operation: string, name: string, where: string): lci.LciError {
  const names = [...defined.keys()].slice(0, 20).join(", ") || "none";
  return invalid(
    operation,
    `no task is named "${name}" ${where} (defined: ${names}); ` +
      "call define_task on every rank and thread, before run_tasks",
  );
}

export const task_param = param.required<[task: Task | string]>({
  accepts: (value) => value instanceof Task || typeof value === "string",
  expected: "a task from define_task, or its name",
});

export function task_of(operation: string, given: Task | string): Task {
  const task = typeof given === "string" ? defined.get(given) : given;
  if (task === undefined) throw unknown_task(operation, given as string, "in this thread");
  return task;
}

/** The builder of {@link define_task}. */
export interface DefineBuilder<A extends unknown[], R> extends Runnable<Task<A, R>> {
  /** What all workers know it by. */
  name(name: string): this;
  /** What it does. */
  fn(fn: (...args: A) => R | PromiseLike<R>): this;
  /** Runs it again elsewhere if its worker dies, at most so often if given a number. It must be harmless to run twice. */
  retryable(retryable?: boolean | number): this;
}

/** The ways to run a builder. The builders here are generic, so their types are spelt out. */
export interface Runnable<Result, Promised = Awaited<Result>> {
  /** Runs the operation with the arguments as they are now. */
  (): Result;
  /** The same as `()`. */
  call(): Result;
  /** Runs the operation, and gives a promise of its outcome. */
  promise(): Promise<Promised>;
  /** An independent copy. */
  clone(): this;
}

const operation = define_operation("define_task", {
  params: {
    name: param.required<[name: string]>(check.string),
    fn: param.required<[fn: () => unknown]>(check.function),
    retryable: param.defaulted<[retryable?: boolean | number]>(
      {
        accepts: (value) =>
          typeof value === "boolean" || (Number.isInteger(value) && Number(value) >= 0),
        expected: "true, false, or the most retries",
      },
      false,
    ),
  },
  positional: ["name", "fn"],
  run({ name, fn, retryable }): unknown {
    if (defined.has(name))
      throw invalid("define_task", `a task is named "${name}" already; choose another name`);
    const task = new Task(name, fn, retryable === true ? Infinity : Number(retryable));
    defined.set(name, task);
    return task;
  },
});

/** Names a function, plain or async, as a task. Every rank and thread defines the same ones. */
export const define_task = operation as <A extends unknown[], R>(
  name: string,
  fn: (...args: A) => R,
) => Task<A, Awaited<R>>;
/** The builder of {@link define_task}. */
export const define_task_x = builder_of(operation) as unknown as <A extends unknown[], R>(
  name: string,
  fn: (...args: A) => R,
) => DefineBuilder<A, Awaited<R>>;
