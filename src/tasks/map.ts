// A parallel map that reads only so far ahead of its consumer.
import * as lci from "../index.ts";
import { has_limits, type Limits } from "../layer/waiter.ts";

import { Future, is_thenable } from "./future.ts";
import { ANYWHERE, Flag } from "./job.ts";
import type { Ref } from "./object_store.ts";
import type { Limited } from "./operations.ts";
import { context_here, flags_for, start_job, type Target } from "./spawning.ts";
import { type Task, task_of, task_param } from "./task.ts";

const { builder_of, check, define_operation, LIMIT_PARAMS, param } = lci.idiom;

const LOOK_AHEAD_PER_WORKER = 16;

export type Items<T> = Iterable<T | Ref<T> | PromiseLike<T | Ref<T>>> | AsyncIterable<T | Ref<T>>;

/** The builder of {@link map}. `.promise()` gathers the results in an array. */
export interface MapBuilder<T, R> extends Limited<AsyncGenerator<R, void, undefined>, R[]> {
  /** What to run on each item. */
  task(task: Task<[T], R> | string): this;
  /** The items. They are read only as far as `look_ahead` allows. */
  items(items: Items<T>): this;
  /** The most items that are read but whose results are not taken yet; 16 chunks per worker by default. */
  look_ahead(look_ahead: number | undefined): this;
  /** With `false`, results come as they are ready. */
  ordered(ordered: boolean | undefined): this;
  /** How many items travel and run as one task; 1 by default. */
  chunk_size(chunk_size: number | undefined): this;
}

const PARAMS = {
  task: task_param,
  items: param.required<[items: Items<unknown>]>({
    accepts: (value) => Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value),
    expected: "an iterable, plain or async",
  }),
  look_ahead: param.optional<[look_ahead?: number]>(check.integer(1)),
  ordered: param.defaulted<[ordered?: boolean]>(check.boolean, true),
  chunk_size: param.defaulted<[chunk_size?: number]>(check.integer(1), 1),
  ...LIMIT_PARAMS,
};

type Step = IteratorResult<unknown>;

const nothing = () => undefined;

function* chunks_of(items: Iterable<unknown>, size: number) {
  const chunk: unknown[] = [];
  for (const item of items) if (chunk.push(item) === size) yield chunk.splice(0);
  if (chunk.length > 0) yield chunk;
}

async function* async_chunks_of(items: AsyncIterable<unknown>, size: number) {
  const chunk: unknown[] = [];
  for await (const item of items) if (chunk.push(item) === size) yield chunk.splice(0);
  if (chunk.length > 0) yield chunk;
}

interface Plan extends Limits {
  start(item: unknown): Future;
  /** The most tasks whose results are not taken yet. */
  width: number;
  ordered: boolean;
  is_chunked: boolean;
}

async function* results_of(items: Items<unknown>, plan: Plan) {
  /** In the order of their results. Without `ordered`, they get here from `unsettled`. */
  const window = new lci.idiom.Deque<Future>();
  const unsettled = new Set<Future>();
  const deadline = new Future();
  const limits = { timeout: plan.timeout, signal: plan.signal };
  /** Ends the wait for the source, or for any result. */
  let interrupt: () => void = nothing;
  function add(future: Future): void {
    if (plan.ordered) window.push(future);
    else {
      unsettled.add(future);
      future._on_settle(() => {
        unsettled.delete(future);
        window.push(future);
        interrupt();
      });
    }
  }
  function cancel(error: unknown): void {
    for (const future of unsettled) future._cancel(error, deadline._limit);
    while (window.length > 0) {
      const future = window.shift();
      future._cancel(error, deadline._limit);
      future.catch(nothing);
    }
    interrupt();
  }
  deadline._within("map", limits, new Set(), nothing).catch(cancel);
  if (limits.signal?.aborted) await deadline;
  const source =
    Symbol.asyncIterator in Object(items)
      ? (items as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (items as Iterable<unknown>)[Symbol.iterator]();
  let next: Step | PromiseLike<Step> | undefined;
  let is_read = false;
  try {
    for (;;) {
      if (deadline._is_over()) throw deadline._outcome;
      const started = window.length + unsettled.size;
      if (is_read && started === 0) return;
      const oldest = window.peek();
      if (!is_read && started < plan.width) {
        next ??= source.next();
        const pending = next;
        // A slow source must not hold back a result that is ready.
        const step = !is_thenable(pending)
          ? pending
          : await new Promise<Step | undefined>((resolve, reject) => {
              interrupt = () => resolve(undefined);
              (pending as PromiseLike<Step>).then(resolve, reject);
              oldest?.then(interrupt, interrupt);
            });
        if (step !== undefined) {
          next = undefined;
          if (step.done) is_read = true;
          else add(plan.start(step.value));
          continue;
        }
        if (!oldest?._is_settled) continue;
      }
      if (oldest === undefined) {
        await new Promise<void>((resolve) => {
          interrupt = resolve;
        });
        continue;
      }
      const result = await oldest;
      if (deadline._is_over()) throw deadline._outcome;
      window.shift();
      if (plan.is_chunked) for (const one of result as unknown[]) yield one;
      else yield result;
    }
  } finally {
    deadline._resolve(undefined);
    cancel(undefined);
    // An async source would answer only after its pending item, which may never come.
    const closed = is_read ? undefined : source.return?.();
    if (next === undefined) await closed;
    else Promise.resolve(closed).catch(nothing);
  }
}

function begin(target: Target, args: lci.idiom.Args<typeof PARAMS>) {
  const { items, look_ahead, ordered, timeout, signal } = args;
  const task = target.task_of("map", args.task);
  const workers = target.context_of("map").worker.roster.places.length;
  const size = Math.min(args.chunk_size, look_ahead ?? Infinity);
  const is_chunked = size > 1;
  const is_limited = has_limits(args);
  function start(item: unknown): Future {
    const [context, future] = [target.context_of("map"), new Future()];
    const flags = flags_for(context, ANYWHERE, is_limited) | Flag.in_turn;
    if (is_chunked)
      start_job(context, task, item as unknown[], ANYWHERE, flags | Flag.chunk, future);
    else start_job(context, task, [item], ANYWHERE, flags, future);
    return future;
  }
  const chunks = look_ahead === undefined ? LOOK_AHEAD_PER_WORKER * workers : look_ahead / size;
  const width = Math.min(Math.floor(chunks), target.most_tasks ?? Infinity);
  const plan = { start, width, ordered, is_chunked, timeout, signal };
  if (!is_chunked) return results_of(items, plan);
  if (Symbol.asyncIterator in Object(items))
    return results_of(async_chunks_of(items as AsyncIterable<unknown>, size), plan);
  return results_of(chunks_of(items as Iterable<unknown>, size), plan);
}

async function gather(results: AsyncIterable<unknown>): Promise<unknown[]> {
  const gathered = [];
  for await (const result of results) gathered.push(result);
  return gathered;
}

export function define_map(target: Target) {
  return define_operation("map", {
    params: PARAMS,
    positional: ["task", "items"],
    run: (args): unknown => begin(target, args),
    start: (args) => gather(begin(target, args)),
  });
}

const operation = define_map({ context_of: context_here, task_of });

/**
 * Runs a task on each item, and gives the results in the items' order, for `for await`. It throws
 * at the first failure in that order. Ending the loop drops the tasks that wait in this thread.
 */
export const map = operation as unknown as <T, R>(
  task: Task<[T], R>,
  items: Items<T>,
) => AsyncGenerator<R, void, undefined>;
/** The builder of {@link map}. */
export const map_x = builder_of(operation) as unknown as <T, R>(
  task: Task<[T], R>,
  items: Items<T>,
) => MapBuilder<T, R>;
