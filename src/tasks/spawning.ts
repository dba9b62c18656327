// Turns a spawn into a job, and a body into a scope.
import * as lci from "../index.ts";
import { has_limits, type Limits } from "../layer/waiter.ts";
import { Future, is_thenable } from "./future.ts";
import { ANYWHERE, type Context, contexts, Flag, Job } from "./job.ts";
import { type PackedValue, pack_argument } from "./packed_value.ts";
import { type Task, task_param } from "./task.ts";
import type { Worker } from "./worker.ts";

const { builder_of, check, define_operation, invalid, LIMIT_PARAMS, param } = lci.idiom;

export const PLACE_PARAMS = {
  args: param.defaulted<[args?: unknown[]]>(check.instance(Array, "an array"), []),
  rank: param.optional<[rank?: number]>(check.integer(0)),
  thread: param.optional<[thread?: number]>(check.integer(0)),
};
export const CANCEL_PARAMS = {
  ...LIMIT_PARAMS,
  recursive: param.defaulted<[recursive?: boolean]>(check.boolean, false),
};

/** This thread's worker in its latest run, or in the pool that started the thread. */
export const latest = { worker: undefined as Worker | undefined, is_running: false };

function is_live(context: Context | undefined): context is Context {
  return context !== undefined && context.family.open > 0 && !context.worker.is_over;
}

/** Callbacks may have lost their context, or outlived it. On worker 0 they count as main's. */
export function context_on(worker: Worker | undefined, operation: string): Context {
  const context = contexts.getStore();
  if (is_live(context) && context.worker === worker) return context;
  if (is_live(worker?.main)) return worker.main;
  if (worker?.supervisor) throw new lci.LciError("LCI_FREED", "the pool is closed", { operation });
  throw invalid(
    operation,
    "no task is running here; call it from a task, or from the body of run_tasks, before that ends",
  );
}

export function context_here(operation: string): Context {
  return context_on(latest.worker, operation);
}

/** What the place and the spawner say about a job. */
export function flags_for({ job }: Context, place: number, is_limited: boolean): number {
  const limited = is_limited ? Flag.limited : 0;
  if (place !== ANYWHERE) return limited | Flag.pinned;
  // A task's children run depth first, which bounds memory; main's run in the order given.
  if (job === undefined) return limited | Flag.in_turn | Flag.offload;
  return is_limited ? limited | Flag.offload : 0;
}

export function start_job(
  context: Context,
  task: Task,
  given: unknown[],
  place: number,
  flags: number,
  future: Future,
  actor?: string,
): void {
  const { worker, family } = context;
  const { tracer, objects } = worker;
  const began = tracer?.now();
  const args: PackedValue[] = [];
  let is_ready = actor === undefined || !worker.actors.delayed.has(actor);
  // The plain arguments of a task that must wait are copied now, like those of any other.
  for (const arg of given) {
    const is_awaited = is_thenable(arg);
    if (is_awaited) is_ready = false;
    args.push(is_awaited ? undefined : pack_argument(arg, worker, task.name));
  }
  for (const arg of args) objects.retain(arg);
  const job = new Job(worker, family, task.name, task, args, flags);
  job.place = place;
  job.future = future;
  job.actor = actor;
  job.cancel_scopes = context.cancel_scopes;
  job.spawner = context.job?.name;
  future._task = task.name;
  if (tracer !== undefined) {
    job.trace_id = worker.new_key();
    tracer.slice(`spawn ${task.name}`, began as number, "out", job.trace_id);
  }
  if (flags & Flag.limited)
    future._on_settle(() => future._limit && worker.cancellation.abort(job, future._limit));
  worker.supervisor?.track(future);
  worker.scopes.hold(family);
  if (is_ready) worker.submit(job);
  else submit_when_ready(job, future, [...given]);
}

function submit_when_ready(job: Job, future: Future, given: unknown[]): void {
  const { worker, actor } = job;
  const { delayed } = worker.actors;
  const awaited = given.filter(is_thenable);
  const earlier = actor === undefined ? undefined : delayed.get(actor);
  let left = awaited.length + 1;
  let pass_turn: (() => void) | undefined;
  function fail(error: unknown): void {
    if (!worker.waiting.delete(job)) return;
    worker.fail(job, error);
    pass_turn?.();
  }
  function count_down(): void {
    if (--left > 0 || !worker.waiting.delete(job)) return;
    worker.submit(job);
    pass_turn?.();
  }
  function fill(index: number, value: unknown): void {
    if (!worker.waiting.has(job)) return;
    try {
      job.args[index] = pack_argument(value, worker, job.name);
    } catch (error) {
      fail(error);
      return;
    }
    worker.objects.retain(job.args[index]);
    count_down();
  }
  if (actor !== undefined) {
    const own = new Promise<void>((resolve) => {
      pass_turn = resolve;
    });
    const turn: Promise<unknown> = Promise.all([earlier, own]).then(
      () => delayed.get(actor) === turn && delayed.delete(actor),
    );
    delayed.set(actor, turn);
  }
  worker.waiting.set(job, awaited);
  // A cancelled task no longer waits for its arguments.
  future._on_settle(() => worker.waiting.has(job) && queueMicrotask(() => fail(undefined)));
  given.forEach((arg, index) => {
    if (!is_thenable(arg)) return;
    const on_value = (value: unknown) => fill(index, value);
    if (arg instanceof Future) arg._listen(on_value, fail);
    else Promise.resolve(arg).then(on_value, fail);
  });
  const reason = worker.cancellation.scope_reason(job);
  if (reason !== undefined) future._reject(reason);
  if (earlier === undefined) count_down();
  else earlier.then(count_down);
}

/**
 * A new scope inside `outer`, which the caller holds and must release. A limit in `recursive` cancels
 * all of it. `on_end` gets the failures that nobody has asked for; a cancelled scope has none.
 */
export function open_scope(
  outer: Omit<Context, "family">,
  recursive: Limits | undefined,
  on_end: (unseen: Future[]) => void,
): Context {
  const { worker, job } = outer;
  const family = worker.scopes.open();
  const { branch } = family;
  let { cancel_scopes } = outer;
  let deadline: Future | undefined;
  if (recursive !== undefined && has_limits(recursive)) {
    const limit = new Future()._within("finish", recursive, new Set(), () => {});
    limit._on_settle(
      () => limit._limit && worker.cancellation.announce(branch.scope, limit._limit),
    );
    cancel_scopes = [...(cancel_scopes ?? []), branch.scope];
    deadline = limit;
  }
  branch.on_end = () => {
    deadline?._resolve(undefined);
    if (deadline?._limit) worker.cancellation.announce(branch.scope);
    on_end(deadline?._limit ? [] : [...branch.unseen]);
  };
  worker.scopes.hold(family);
  return { worker, family, job, cancel_scopes };
}

/** Runs `start` in a scope of its own, so that a limit reaches all its descendants. */
function with_descendants(outer: Context, limits: Limits, start: (inner: Context) => void): void {
  const { worker, family } = outer;
  worker.scopes.hold(family);
  const inner = open_scope(outer, limits, (unseen) => {
    for (const failed of unseen) failed._move_unseen(family.branch.unseen);
    worker.scopes.release(family);
  });
  try {
    start(inner);
  } finally {
    worker.scopes.release(inner.family);
  }
}

/** Where the spawns of `run_tasks`, or of one pool, go. */
export interface Target {
  context_of(operation: string): Context;
  task_of(operation: string, given: Task | string): Task;
  /** Why no more tasks are taken for now, if so. */
  refusal?(): Error | undefined;
  /** The most tasks that a `map` may have unfinished. */
  most_tasks?: number;
}

export function define_spawn(target: Target) {
  const operation = define_operation("spawn", {
    params: {
      task: task_param,
      ...PLACE_PARAMS,
      ...CANCEL_PARAMS,
      keep: param.defaulted<[keep?: boolean]>(check.boolean, false),
    },
    positional: ["task", "args"],
    run(given): unknown {
      const task = target.task_of("spawn", given.task);
      const context = target.context_of("spawn");
      const place = context.worker.roster.place_of("spawn", given.rank, given.thread);
      const is_limited = has_limits(given);
      const flags = flags_for(context, place, is_limited) | (given.keep ? Flag.keep : 0);
      const future = new Future();
      const { unseen } = context.family.branch;
      const refusal = target.refusal?.();
      if (refusal !== undefined) future._reject(refusal, unseen);
      else if (!is_limited) start_job(context, task, given.args, place, flags, future);
      else {
        const start = (inner: Context) => start_job(inner, task, given.args, place, flags, future);
        future._within("spawn", given, unseen, () =>
          given.recursive ? with_descendants(context, given, start) : start(context),
        );
      }
      return future;
    },
  });
  return { plain: operation, builder: builder_of(operation) };
}
