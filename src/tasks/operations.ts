// Running, spawning and finishing.
import * as lci from "../index.ts";
import { check_rank } from "../layer/errors.ts";
import type { Limits } from "../layer/waiter.ts";
import { Future, is_thenable } from "./future.ts";
import { pack, unpack } from "./packed_value.ts";
import { type Runnable, type Task, task_of, task_param } from "./task.ts";
import { ANYWHERE, type Context, contexts, type Job, type TaskStats, Worker } from "./worker.ts";

const { builder_of, check, define_operation, invalid, LIMIT_PARAMS, param } = lci.idiom;

/** A task's arguments, each of which may be a future or a promise instead. */
export type TaskArgs<A extends unknown[]> = { [N in keyof A]: A[N] | PromiseLike<A[N]> };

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
}

/** The builder of {@link finish} and {@link run_tasks}. */
export interface ScopeBuilder<R, Result> extends Limited<Result> {
  /** The function that spawns the first tasks. */
  body(body: () => R | PromiseLike<R>): this;
}

const SCOPE_PARAMS = {
  body: param.required<[body: () => unknown]>(check.function),
  ...LIMIT_PARAMS,
};
const SPAWN_PARAMS = {
  task: task_param,
  args: param.defaulted<[args?: unknown[]]>(check.instance(Array, "an array"), []),
  rank: param.optional<[rank?: number]>(check.integer(0)),
  thread: param.optional<[thread?: number]>(check.integer(0)),
  ...LIMIT_PARAMS,
};

/** This thread's latest run. */
let latest: { worker: Worker; is_running: boolean; main?: Context } | undefined;

function is_live(context: Context | undefined): context is Context {
  return context !== undefined && context.family.open > 0 && !context.worker.is_over;
}

/** Callbacks may have lost their context, or outlived it. On worker 0 they count as main's. */
export function context_here(operation: string): Context {
  const context = contexts.getStore();
  if (is_live(context)) return context;
  if (is_live(latest?.main)) return latest.main;
  throw invalid(
    operation,
    "no task is running here; call it from a task, or from the body of run_tasks, before that ends",
  );
}

function place_of({ messenger }: Worker, rank?: number, thread?: number): number {
  if (rank === undefined && thread === undefined) return ANYWHERE;
  check_rank("spawn", rank ?? 0, messenger.workers / messenger.threads);
  if (thread !== undefined && thread >= messenger.threads)
    throw invalid(
      "spawn",
      `there is no thread ${thread}; a rank has 0 to ${messenger.threads - 1}`,
    );
  return (rank ?? messenger.rank_of(messenger.me)) * messenger.threads + (thread ?? 0);
}

export function start_job(
  { worker, family }: Context,
  { name }: Task,
  given: unknown[],
  place: number,
  in_turn: boolean,
  future: Future = new Future(),
): Future {
  const pack_one = (arg: unknown) => pack(arg, "an argument", name);
  const is_ready = !given.some(is_thenable);
  const args = is_ready ? given.map(pack_one) : [];
  // The plain arguments of a task that must wait are copied now, like those of any other.
  const awaited = is_ready
    ? []
    : given.map((arg) => (is_thenable(arg) ? arg : unpack(pack_one(arg))));
  const job: Job = {
    worker,
    family,
    is_task: true,
    name,
    args,
    place,
    future,
    lender: -1,
    ticket: -1,
  };
  worker.scopes.hold(family);
  if (is_ready) {
    worker.submit(job, in_turn);
    return future;
  }
  new Promise<unknown[]>((resolve, reject) => {
    Promise.all(awaited).then(resolve, reject);
    // A cancelled task no longer waits for its arguments.
    future._on_settle(() => resolve([]));
  })
    .then((values) => Object.assign(job, { args: values.map(pack_one) }))
    .then(
      () => worker.submit(job, in_turn),
      (error) => worker.fail(job, error),
    );
  return future;
}

/** Runs `body` in a new scope. When that ends, it settles the future and calls `on_end`. */
function open_scope(
  outer: Omit<Context, "family">,
  body: () => unknown,
  future: Future,
  unseen?: Set<Future>,
  on_end?: () => void,
): Context {
  const { worker, is_task } = outer;
  const family = worker.scopes.open();
  const { branch } = family;
  const context = { worker, family, is_task };
  let outcome: { value: unknown } | { error: unknown } | undefined;
  branch.on_end = () => {
    const [failed] = branch.unseen;
    if (outcome !== undefined && "error" in outcome) future._reject(outcome.error, unseen);
    else if (failed !== undefined) future._reject(failed._outcome, unseen);
    else future._resolve(outcome?.value);
    on_end?.();
  };
  worker.scopes.hold(family);
  contexts.run(context, async () => {
    try {
      outcome = { value: await body() };
    } catch (error) {
      outcome = { error };
    }
    worker.scopes.release(family);
  });
  return context;
}

async function take_part(body: () => unknown, limits: Limits): Promise<unknown> {
  const run: typeof latest = { worker: new Worker(), is_running: true };
  const { worker } = run;
  const [result, deadline] = [new Future(), new Future()];
  latest = run;
  deadline
    ._within("run_tasks", limits, new Set(), () => {})
    .catch((error) => worker.give_up(error));
  try {
    await worker.work(() => {
      run.main = open_scope({ worker, is_task: false }, body, result, undefined, () =>
        worker.stop(),
      );
    });
  } finally {
    deadline._resolve(undefined);
    run.is_running = false;
  }
  return worker.messenger.me === 0 ? result : undefined;
}

const run_operation = define_operation("run_tasks", {
  params: SCOPE_PARAMS,
  positional: ["body"],
  run({ body, timeout, signal }): unknown {
    if (latest?.is_running)
      throw invalid("run_tasks", "this thread is in a run already; use finish for an inner scope");
    if (lci.get_thread_me() >= lci.get_thread_n())
      throw invalid(
        "run_tasks",
        "only the threads of `lci run -t` are workers, not hand-made ones",
      );
    return take_part(body, { timeout, signal });
  },
});

const spawn_operation = define_operation("spawn", {
  params: SPAWN_PARAMS,
  positional: ["task", "args"],
  run(given): unknown {
    const task = task_of("spawn", given.task);
    const context = context_here("spawn");
    const place = place_of(context.worker, given.rank, given.thread);
    const future = new Future();
    // A task's children run depth first, which bounds memory; main's run in the order given.
    return future._within("spawn", given, context.family.branch.unseen, () =>
      start_job(context, task, given.args, place, !context.is_task, future),
    );
  },
});

const finish_operation = define_operation("finish", {
  params: SCOPE_PARAMS,
  positional: ["body"],
  run({ body, timeout, signal }): unknown {
    const outer = context_here("finish");
    const { worker, family } = outer;
    const { unseen } = family.branch;
    const future = new Future();
    return future._within("finish", { timeout, signal }, unseen, () => {
      worker.scopes.hold(family);
      open_scope(outer, body, future, unseen, () => worker.scopes.release(family));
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
  return spawn_operation(task, args);
}
const spawn_builder = builder_of(spawn_operation);
/** The builder of {@link spawn}. */
export function spawn_x<A extends unknown[], R>(
  task: Task<A, R>,
  ...args: TaskArgs<A>
): SpawnBuilder<A, R>;
/** As above, for a task known by its name only. */
export function spawn_x(name: string, ...args: unknown[]): SpawnBuilder<unknown[], unknown>;
export function spawn_x(task: Task | string, ...args: unknown[]): unknown {
  return spawn_builder(task, args);
}

/**
 * Runs `body`, and gives its result once all tasks spawned under it have ended, at any depth and on
 * any worker. It fails if `body` does, or a task whose future nobody asked for.
 */
export const finish = finish_operation as <R>(body: () => R) => Future<Awaited<R>>;
/** The builder of {@link finish}. At a limit the tasks run on, and the enclosing scope waits. */
export const finish_x = builder_of(finish_operation) as unknown as <R>(
  body: () => R,
) => ScopeBuilder<Awaited<R>, Future<Awaited<R>>>;

/** What this thread has done in the current run, or else in its last one. */
export const get_task_stats = define_operation("get_task_stats", {
  params: {},
  positional: [],
  run: (): TaskStats => ({ ran: 0, stolen: 0, retried: 0, ...latest?.worker.stats }),
});
/** The builder of {@link get_task_stats}. */
export const get_task_stats_x = builder_of(get_task_stats);
