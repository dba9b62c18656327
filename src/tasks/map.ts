// A parallel map that reads only so far ahead of its consumer.
import * as lci from "../index.ts";
import type { Limits } from "../layer/waiter.ts";

import { Future, is_thenable } from "./future.ts";
import { context_here, type Limited, start_job } from "./operations.ts";
import { type Task, task_of, task_param } from "./task.ts";
import { ANYWHERE } from "./worker.ts";

const { builder_of, check, define_operation, LIMIT_PARAMS, param } = lci.idiom;

const LOOK_AHEAD_PER_WORKER = 16;

type Items<T> = Iterable<T | PromiseLike<T>> | AsyncIterable<T>;

/** The builder of {@link map}. `.promise()` gathers the results in an array. */
export interface MapBuilder<T, R> extends Limited<AsyncGenerator<R, void, undefined>, R[]> {
  /** What to run on each item. */
  task(task: Task<[T], R> | string): this;
  /** The items. They are read only as far as `look_ahead` allows. */
  items(items: Items<T>): this;
  /** The most items that are read but whose results are not taken yet; 16 per worker by default. */
  look_ahead(look_ahead: number | undefined): this;
}

const PARAMS = {
  task: task_param,
  items: param.required<[items: Items<unknown>]>({
    accepts: (value) => Symbol.iterator in Object(value) || Symbol.asyncIterator in Object(value),
    expected: "an iterable, plain or async",
  }),
  look_ahead: param.optional<[look_ahead?: number]>(check.integer(1)),
  ...LIMIT_PARAMS,
};

type Step = IteratorResult<unknown>;

const nothing = () => undefined;

async function* results_of(
  start: (item: unknown) => Future,
  items: Items<unknown>,
  look_ahead: number,
  limits: Limits,
) {
  const window = new lci.idiom.Deque<Future>();
  const deadline = new Future();
  /** Ends the wait for the source. */
  let interrupt: () => void = nothing;
  function cancel(error: unknown): void {
    while (window.length > 0) {
      const future = window.shift();
      future._reject(error);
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
      if (deadline._is_settled) throw deadline._outcome;
      if (is_read && window.length === 0) return;
      const oldest = window.peek();
      if (!is_read && window.length < look_ahead) {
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
          else window.push(start(step.value));
          continue;
        }
        if (!oldest?._is_settled) continue;
      }
      const result = await oldest;
      if (window.length > 0) window.shift();
      yield result;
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

function begin({ task, items, look_ahead, timeout, signal }: lci.idiom.Args<typeof PARAMS>) {
  const chosen = task_of("map", task);
  const { workers } = context_here("map").worker.messenger;
  const start = (item: unknown) => start_job(context_here("map"), chosen, [item], ANYWHERE, true);
  const width = look_ahead ?? LOOK_AHEAD_PER_WORKER * workers;
  return results_of(start, items, width, { timeout, signal });
}

async function gather(results: AsyncIterable<unknown>): Promise<unknown[]> {
  const gathered = [];
  for await (const result of results) gathered.push(result);
  return gathered;
}

const operation = define_operation("map", {
  params: PARAMS,
  positional: ["task", "items"],
  run: (args): unknown => begin(args),
  start: (args) => gather(begin(args)),
});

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
