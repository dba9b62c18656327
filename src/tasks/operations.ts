// Running, spawning and finishing.
import * as lci from "../index.ts";
import type { Limits } from "../layer/waiter.ts";
import { Future } from "./future.ts";
import { type Context, contexts } from "./job.ts";
import type { Ref } from "./object_store.ts";
import { CANCEL_PARAMS, context_here, define_spawn, latest, open_scope } from "./spawning.ts";
import { type Runnable, type Task, task_of } from "./task.ts";
import { type TaskStats, Worker } from "./worker.ts";

const { builder_of, check, define_operation, invalid, LIMIT_PARAMS, param } = lci.idiom;

/** A task's arguments, each of which may be a ref, a future or a promise instead. */
export type TaskArgs<A extends unknown[]> = {
  [N in keyof A]: A[N] | Ref<A[N]> | PromiseLike<A[N] | Ref<A[N]>>;
};

/** The builder of an operation that can wait. */
export interface Limited<Result, Promised = Awaited<Result>> extends Runnable<Result, Promised> {
  /** Milliseconds until it fails with `LCI_TIMEOUT`. */
  timeout(timeout: number | undefined): this;
  /** Aborting this makes it fail with `LCI_CANCELLED`. */
  signal(signal: AbortSignal | undefined): this;
}

/** The builder of {@link spawn}. At a limit, a task that still waits in this thread is dropped. */
export interface SpawnBuilder<A extends unknown[], R> extends Limited<Future<R>, R> {
  /** What to run. */
  task(task: Task<A, R> | string): this;
  /** The task's arguments. */
  args(args: TaskArgs<A>): this;
  /** Runs it on this rank: on thread 0, unless `thread` is set. */
  rank(rank: number | undefined): this;
  /** Runs it on this thread: of the spawner's rank, unless `rank` is set. */
  thread(thread: number | undefined): this;
  /** A limit also drops the task and its descendants on all workers, unless they have started. */
  recursive(recursive: boolean | undefined): this;
  /** Leaves the result on the worker that made it, and gives a `Ref` to it. */
  keep(keep: true): SpawnBuilder<A, Ref<R>>;
  /** Gives the result itself, as by default. */
  keep(keep: false | undefined): this;
}

/** The builder of {@link finish} and {@link run_tasks}. */
export interface ScopeBuilder<R, Result> extends Limited<Result> {
  /** The function that spawns the first tasks. */
  body(body: () => R | PromiseLike<R>): this;
}

/** The builder of {@link finish}. */
export interface FinishBuilder<R> extends ScopeBuilder<R, Future<R>> {
  /** A limit also drops the scope's tasks on all workers, unless they have started. */
  recursive(recursive: boolean | undefined): this;
}

const BODY = { body: param.required<[body: () => unknown]>(check.function) };

/** Runs `body` in a new scope. When that ends, it settles the future and calls `on_end`. */
function run_scope(
  outer: Omit<Context, "family">,
  body: () => unknown,
  future: Future,
  on_end: () => void,
  unseen?: Set<Future>,
  recursive?: Limits,
): void {
  const { worker } = outer;
  let outcome: { value: unknown } | { error: unknown } | undefined;
  const context = open_scope(outer, recursive, ([failed]) => {
    if (outcome !== undefined && "error" in outcome) future._reject(outcome.error, unseen);
    else if (failed !== undefined) future._reject(failed._outcome, unseen);
    else future._resolve(outcome?.value);
    on_end();
  });
  if (worker.roster.me === 0) worker.main ??= context;
  contexts.run(context, async () => {
    try {
      outcome = { value: await body() };
    } catch (error) {
      outcome = { error };
    }
    worker.scopes.release(context.family);
  });
}

async function take_part(body: () => unknown, limits: Limits): Promise<unknown> {
  const worker = new Worker();
  const [result, deadline] = [new Future(), new Future()];
  Object.assign(latest, { worker, is_running: true });
  deadline
    ._within("run_tasks", limits, new Set(), () => {})
    .catch((error) => worker.give_up(error));
  const outside = { worker, job: undefined, cancel_scopes: undefined };
  try {
    if (deadline._is_settled) worker.give_up(deadline._outcome);
    await worker.work(() =>
      run_scope(outside, body, result, () => {
        if (deadline._is_over()) worker.give_up(deadline._outcome);
        else worker.stop();
      }),
    );
  } finally {
    deadline._resolve(undefined);
    latest.is_running = false;
  }
  return worker.roster.me === 0 ? result : undefined;
}

const run_operation = define_operation("run_tasks", {
  params: { ...BODY, ...LIMIT_PARAMS },
  positional: ["body"],
  run({ body, timeout, signal }): unknown {
    if (latest.is_running)
      throw invalid("run_tasks", "this thread is in a run already; use finish for an inner scope");
    if (lci.get_thread_me() >= lci.get_thread_n())
      throw invalid(
        "run_tasks",
        "only the threads of `lci run -t` are workers, not hand-made ones",
      );
    return take_part(body, { timeout, signal });
  },
});

const spawner = define_spawn({ context_of: context_here, task_of });

const finish_operation = define_operation("finish", {
  params: { ...BODY, ...CANCEL_PARAMS },
  positional: ["body"],
  run({ body, timeout, signal, recursive }): unknown {
    const outer = context_here("finish");
    const { worker, family } = outer;
    const { unseen } = family.branch;
    const [future, limits] = [new Future(), { timeout, signal }];
    return future._within("finish", limits, unseen, () => {
      worker.scopes.hold(family);
      const release = () => worker.scopes.release(family);
      run_scope(outer, body, future, release, unseen, recursive ? limits : undefined);
    });
  },
});

/**
 * Makes this thread a worker. Every rank and thread calls it. Rank 0, thread 0 runs `body` and gets
 * its result; the others get `undefined`. It ends everywhere when `body` and all tasks have ended.
 */
export const run_tasks = run_operation as <R>(body: () => R) => Promise<Awaited<R> | undefined>;
/** The builder of {@link run_tasks}. At a limit this worker leaves the run, as if it had died. */
export const run_tasks_x = builder_of(run_operation) as unknown as <R>(
  body: () => R,
) => ScopeBuilder<Awaited<R>, Promise<Awaited<R> | undefined>>;

/**
 * Runs a task on any worker, once the futures among its arguments are ready. Arguments and results
 * are copied as by `send_value`, so leave arrays of 32 KiB or more alone until the task has ended.
 */
export function spawn<A extends unknown[], R>(task: Task<A, R>, ...args: TaskArgs<A>): Future<R>;
/** As above, for a task known by its name only. */
export function spawn(name: string, ...args: unknown[]): Future;
export function spawn(task: Task | string, ...args: unknown[]): unknown {
  return spawner.plain(task, args);
}
/** The builder of {@link spawn}. */
export function spawn_x<A extends unknown[], R>(
  task: Task<A, R>,
  ...args: TaskArgs<A>
): SpawnBuilder<A, R>;
/** As above, for a task known by its name only. */
export function spawn_x(name: string, ...args: unknown[]): SpawnBuilder<unknown[], unknown>;
export function spawn_x(task: Task | string, ...args: unknown[]): unknown {
  return spawner.builder(task, args);
}

/**
 * Runs `body`, and gives its result once all tasks spawned under it have ended, at any depth and on
 * any worker. It fails if `body` does, or a task whose future nobody asked for.
 */
export const finish = finish_operation as <R>(body: () => R) => Future<Awaited<R>>;
/** The builder of {@link finish}. At a limit the tasks run on, unless `recursive`, and the enclosing scope waits. */
export const finish_x = builder_of(finish_operation) as unknown as <R>(
  body: () => R,
) => FinishBuilder<Awaited<R>>;

/**
 * The running task's signal. It aborts at the task's own limit, or at a recursive one above it. Each
 * call looks for such news, so a task that never awaits can poll `task_signal().aborted`.
 */
export const task_signal = define_operation("task_signal", {
  params: {},
  positional: [],
  run(): AbortSignal {
    const job = contexts.getStore()?.job;
    if (job === undefined) throw invalid("task_signal", "no task is running here");
    return job.worker.cancellation.signal_of(job);
  },
});
/** The builder of {@link task_signal}. */
export const task_signal_x = builder_of(task_signal);

/** What this thread has done in the current run, or else in its last one. */
export const get_task_stats = define_operation("get_task_stats", {
  params: {},
  positional: [],
  run: (): TaskStats => ({ ran: 0, stolen: 0, retried: 0, ...latest.worker?.stats }),
});
/** The builder of {@link get_task_stats}. */
export const get_task_stats_x = builder_of(get_task_stats);
