// Operations that block, or give a promise, until the layer ends them. Nothing is polled for each
// one, so a round of progress costs the same however many are pending.
import * as lci from "../index.ts";
import { error_in, renamed } from "./errors.ts";
import { List } from "./list.ts";
import { per_runtime } from "./state.ts";

type LimitParams = typeof lci.idiom.LIMIT_PARAMS;
/** The `timeout` and `signal` of an operation. */
export type Limits = lci.idiom.Args<LimitParams>;

interface Cancellable {
  readonly operation: string;
  give_up(error: unknown): void;
}

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** One run of an operation. The first of `resolve`, `reject` and `give_up` ends it. */
export class Waiter<T> {
  readonly operation: string;
  is_over = false;
  /** Set this to withdraw the operation when its time runs out, or it is aborted or finalised. */
  on_give_up: (() => void) | undefined = undefined;
  #failed = false;
  #outcome: unknown;
  #on_end: (() => void) | undefined;

  constructor(operation: string) {
    this.operation = operation;
  }

  resolve(value: T): void {
    this.#end(false, value);
  }

  reject(error: unknown): void {
    this.#end(true, error);
  }

  give_up(error: unknown): void {
    if (this.is_over) return;
    this.#end(true, error);
    this.on_give_up?.();
  }

  /** Progresses until it is over. */
  block(limits: Limits): T {
    try {
      if (!this.is_over) block_until(this.operation, limits, () => this.is_over);
    } catch (error) {
      this.give_up(error);
    }
    if (this.#failed) throw this.#outcome;
    return this.#outcome as T;
  }

  /** Keeps progress going, and the process alive, until it is over. */
  promise(limits: Limits): Promise<T> {
    if (this.is_over)
      return this.#failed ? Promise.reject(this.#outcome) : ready(this.#outcome as T);
    const keeper = keeper_here();
    const disarm = arm(this, limits);
    keeper.add(this);
    return new Promise((resolve, reject) => {
      this.#on_end = () => {
        disarm?.();
        keeper.pending.delete(this);
        if (this.#failed) reject(this.#outcome);
        else resolve(this.#outcome as T);
      };
    });
  }

  #end(failed: boolean, outcome: unknown): void {
    if (this.is_over) return;
    this.is_over = true;
    this.#failed = failed;
    this.#outcome = outcome;
    this.#on_end?.();
  }
}

/** Holds the one promise of the core that keeps progress going for all waiters. */
class Keeper {
  readonly pending = new Set<Cancellable>();
  #is_keeping = false;
  readonly #until_none = lci.progress_until_x(() => {
    this.#is_keeping = this.pending.size > 0;
    return !this.#is_keeping;
  });
  readonly #fail_all = (error: lci.LciError) => {
    this.#is_keeping = false;
    for (const waiter of this.pending) waiter.give_up(error_in(waiter.operation, error));
  };

  add(waiter: Cancellable): void {
    this.pending.add(waiter);
    if (!this.#is_keeping) this.#until_none.promise().catch(this.#fail_all);
  }
}

const keeper_here = per_runtime(() => new Keeper());
/** One listener serves all waiters of a signal, as there can be many thousands. */
const listeners = new WeakMap<AbortSignal, Set<Cancellable>>();

export function cancelled(operation: string): lci.LciError {
  return new lci.LciError("LCI_CANCELLED", `${operation}: it was cancelled`);
}

function waiters_of(signal: AbortSignal): Set<Cancellable> {
  const known = listeners.get(signal);
  if (known !== undefined) return known;
  const added = new Set<Cancellable>();
  listeners.set(signal, added);
  signal.addEventListener("abort", () => {
    for (const waiter of added) waiter.give_up(cancelled(waiter.operation));
  });
  return added;
}

function arm(waiter: Cancellable, { timeout, signal }: Limits): (() => void) | undefined {
  if (timeout === undefined && signal === undefined) return undefined;
  let timer: ReturnType<typeof setTimeout> | undefined;
  const expire = () =>
    waiter.give_up(
      new lci.LciError("LCI_TIMEOUT", `${waiter.operation}: its ${timeout} ms ran out`),
    );
  function count_down(left: number): void {
    const next = left > LONGEST_TIMER_MS ? () => count_down(left - LONGEST_TIMER_MS) : expire;
    timer = setTimeout(next, Math.min(left, LONGEST_TIMER_MS));
  }
  if (timeout !== undefined) count_down(timeout);
  const waiters = signal && waiters_of(signal).add(waiter);
  return () => {
    clearTimeout(timer);
    waiters?.delete(waiter);
  };
}

const always = () => true;

/** `Promise.resolve`, except that a loop over such promises cannot starve timers. */
export function ready<T>(value: T): Promise<T> {
  return lci
    .progress_until_x(always)
    .promise()
    .then(() => value);
}

/** `progress_until`, with errors that name `operation`. */
export function block_until(operation: string, limits: Limits, condition: () => boolean): void {
  try {
    if (limits.timeout === undefined && limits.signal === undefined) lci.progress_until(condition);
    else lci.progress_until_x(condition).timeout(limits.timeout).signal(limits.signal)();
  } catch (error) {
    throw renamed(operation, "progress_until", error);
  }
}

/**
 * The `run` and `start` of a declaration whose params include `LIMIT_PARAMS`. `begin` throws for a
 * wrong argument, and otherwise ends the waiter, or keeps it for an urgent handler to end.
 */
export function waiting<P extends lci.idiom.Params & LimitParams, R>(
  operation: string,
  begin: (args: lci.idiom.Args<P>, waiter: Waiter<R>) => void,
): { run(args: lci.idiom.Args<P>): R; start(args: lci.idiom.Args<P>): Promise<R> } {
  function begun(args: lci.idiom.Args<P>): Waiter<R> {
    const waiter = new Waiter<R>(operation);
    if ((args as Limits).signal?.aborted) waiter.reject(cancelled(operation));
    else begin(args, waiter);
    return waiter;
  }
  return {
    run: (args) => begun(args).block(args as Limits),
    start: (args) => begun(args).promise(args as Limits),
  };
}

/** Waiters for the same thing, oldest first. One that gives up leaves by itself. */
export class WaitList<T> {
  readonly #waiters = new List<Waiter<T>>();

  get size(): number {
    return this.#waiters.size;
  }

  add(waiter: Waiter<T>): void {
    const place = this.#waiters.push(waiter);
    waiter.on_give_up = () => this.#waiters.remove(place);
  }

  /** Gives the value to the oldest waiter, and says whether there was one. */
  resolve_first(value: T): boolean {
    const waiter = this.#waiters.shift();
    waiter?.resolve(value);
    return waiter !== undefined;
  }

  resolve_all(value: T): void {
    while (this.resolve_first(value));
  }

  /** As `resolve_first`. The waiter gets the error under the name of its own operation. */
  reject_first(error: lci.LciError): boolean {
    const waiter = this.#waiters.shift();
    waiter?.reject(error_in(waiter.operation, error));
    return waiter !== undefined;
  }

  reject_all(error: lci.LciError): void {
    while (this.reject_first(error));
  }
}
