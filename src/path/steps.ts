// An operation that can wait is written once, as a generator of pauses, and is then run either as a
// blocking call or behind a promise.
import * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import { block_until, cancelled, type Limits, Waiter } from "../layer/waiting.ts";
import { roll_call } from "./roll_call.ts";

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export const NO_LIMITS: Limits = { timeout: undefined, signal: undefined };

/** Rung when something has changed that paused operations may wait for. */
export class Notifier {
  readonly listeners = new Set<() => void>();

  notify(): void {
    if (this.listeners.size > 0) for (const listener of this.listeners) listener();
  }
}

/** Lasts until `is_over` answers true, or for `ms`. The operation is then told which it was. */
export interface Pause {
  is_over(): boolean;
  ms?: number;
  polling?: boolean;
  /** Rung whenever `is_over` may have changed. Without one, it is asked after all progress. */
  notifier?: Notifier | undefined;
}

export type Steps<T> = Generator<Pause, T, boolean>;

/** Rings after every round of progress, for as long as anyone listens. */
class Ticker extends Notifier {
  #is_ticking = false;

  start(): void {
    if (this.#is_ticking) return;
    this.#is_ticking = true;
    const is_idle = () => {
      this.notify();
      this.#is_ticking = this.listeners.size > 0;
      return !this.#is_ticking;
    };
    // It fails only at finalisation, which each waiter is told of.
    lci
      .progress_until_x(is_idle)
      .promise()
      .catch(() => {});
  }
}

const ticker_here = per_runtime(() => new Ticker());

function block_for(operation: string, ends: () => boolean, ms: number, polling?: boolean): void {
  const [ticker, roll] = [ticker_here(), roll_call()];
  const end = performance.now() + ms;
  function is_due(): boolean {
    // A blocking send may stand in line behind promised ones.
    ticker.notify();
    if (ends()) return true;
    const now = performance.now();
    roll.call_if_due(now);
    return now >= end;
  }
  if (polling || ms <= 0) {
    do lci.progress();
    while (!is_due());
  } else {
    block_until(operation, NO_LIMITS, is_due);
  }
}

export function block<T>(operation: string, limits: Limits, steps: Steps<T>): T {
  if (limits.signal?.aborted) throw cancelled(operation);
  const { timeout = Infinity, signal } = limits;
  const end = performance.now() + timeout;
  function sit_out(pause: Pause): boolean {
    if (pause.is_over()) return true;
    const [ms, left] = [pause.ms ?? Infinity, end - performance.now()];
    let is_over = false;
    function ends(): boolean {
      is_over ||= pause.is_over();
      return is_over || signal?.aborted === true;
    }
    block_for(operation, ends, Math.min(ms, left), pause.polling);
    if (is_over) return true;
    if (limits.signal?.aborted) throw cancelled(operation);
    if (ms <= left) return false;
    throw new lci.LciError("LCI_TIMEOUT", `${operation}: its ${timeout} ms ran out`);
  }
  try {
    let step = steps.next(true);
    while (!step.done) step = steps.next(sit_out(step.value));
    return step.value;
  } finally {
    steps.return(undefined as T);
  }
}

/** Calls `go_on` once, unless the function that this gives is called first. */
function park(pause: Pause, go_on: (is_over: boolean) => void): () => void {
  const notifier = pause.notifier ?? ticker_here();
  const end = performance.now() + (pause.ms ?? Infinity);
  let timer: ReturnType<typeof setTimeout> | undefined;
  const listener = () => pause.is_over() && go_on(true);
  function count_down(): void {
    const left = end - performance.now();
    if (left <= 0 && timer !== undefined) go_on(pause.is_over());
    else timer = setTimeout(count_down, Math.min(Math.max(left, 0), LONGEST_TIMER_MS));
  }
  notifier.listeners.add(listener);
  if (end < Infinity) count_down();
  if (notifier instanceof Ticker)
    queueMicrotask(() => notifier.listeners.size > 0 && notifier.start());
  return () => {
    clearTimeout(timer);
    notifier.listeners.delete(listener);
  };
}

/** The steps go on inside the handler that ends their pause, so that waiters keep their order. */
export function promise<T>(operation: string, limits: Limits, steps: Steps<T>): Promise<T> {
  const waiter = new Waiter<T>(operation);
  let unpark: (() => void) | undefined;
  let is_running = false;
  function advance(is_over: boolean): void {
    unpark?.();
    is_running = true;
    try {
      let step = steps.next(is_over);
      while (!step.done && !waiter.is_over && step.value.is_over()) step = steps.next(true);
      if (step.done) waiter.resolve(step.value);
      else if (waiter.is_over) steps.return(undefined as T);
      else unpark = park(step.value, advance);
    } catch (error) {
      waiter.reject(error);
    }
    is_running = false;
  }
  waiter.on_give_up = () => {
    unpark?.();
    if (!is_running) steps.return(undefined as T);
  };
  if (!limits.signal?.aborted) advance(true);
  else waiter.reject(cancelled(operation));
  return waiter.promise(limits);
}

/** The `run` and `start` of a declaration. `begin` checks the arguments, and gives the steps. */
export function stepping<P extends lci.idiom.Params & typeof lci.idiom.LIMIT_PARAMS, R>(
  operation: string,
  begin: (args: lci.idiom.Args<P>) => Steps<R>,
): { run(args: lci.idiom.Args<P>): R; start(args: lci.idiom.Args<P>): Promise<R> } {
  return {
    run: (args) => block(operation, args as Limits, begin({ ...args })),
    start: (args) => promise(operation, args as Limits, begin({ ...args })),
  };
}
