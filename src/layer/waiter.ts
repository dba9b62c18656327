// One run of an operation, from its start until the layer ends it. Nothing is polled for each one,
// so a round of progress costs the same however many are pending.
import * as lci from "../index.ts";
import { about, error_in, is_error_of, limit_error, type Named } from "./errors.ts";
import { List } from "./list.ts";
import { per_runtime } from "./state.ts";

/** The `timeout` and `signal` of an operation. */
export type Limits = Partial<lci.idiom.Args<typeof lci.idiom.LIMIT_PARAMS>>;

export const NO_LIMITS: Limits = {};

export function has_limits({ timeout, signal }: Limits): boolean {
  return timeout !== undefined || signal !== undefined;
}

/** Tells paused operations that what they wait for may have changed. */
export class Notifier {
  readonly listeners = new Set<() => void>();

  notify(): void {
    if (this.listeners.size > 0) for (const listener of this.listeners) listener();
  }
}

/** Notified after each round of progress in which a layer blocks, or has a promise pending. */
export const each_round = new Notifier();

/** The first of `resolve`, `reject` and `give_up` ends it. */
export class Waiter<T> {
  readonly operation: string;
  /** The peer that a time-out names, if it waits for one alone. */
  rank: number | undefined = undefined;
  /** What a time-out names as its resource. */
  subject: Named | undefined = undefined;
  is_over = false;
  has_failed = false;
  /** The value or the error. */
  outcome: unknown = undefined;
  /** Set this to withdraw the operation when its time runs out, or it is aborted or finalised. */
  on_give_up: (() => void) | undefined = undefined;
  #on_end: (() => void) | undefined = undefined;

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
    this.#end(true, is_error_of(this.operation, error) ? about(this.subject, error) : error);
    this.on_give_up?.();
  }

  /** The listener may run amid the layer's own work, so it must run none of the user's code. */
  on_end(listener: () => void): void {
    const earlier = this.#on_end;
    if (this.is_over) listener();
    else if (earlier === undefined) this.#on_end = listener;
    else
      this.#on_end = () => {
        earlier();
        listener();
      };
  }

  /** Makes it give up at a limit. */
  limit(limits: Limits): void {
    if (this.is_over || !has_limits(limits)) return;
    this.on_end(
      lci.idiom.arm(limits, (code) => this.give_up(limit_error(this.operation, code, this.rank))),
    );
  }

  /** Progresses until it is over. */
  block(limits: Limits): T {
    try {
      if (!this.is_over) block_until(this.operation, limits, () => this.is_over, this.rank);
    } catch (error) {
      this.give_up(error);
    }
    if (this.has_failed) throw this.outcome;
    return this.outcome as T;
  }

  /** Keeps progress going, and the process alive, until it is over. */
  promise(): Promise<T> {
    if (this.is_over)
      return this.has_failed ? Promise.reject(this.outcome) : ready(this.outcome as T);
    this.keep_alive();
    return new Promise((resolve, reject) =>
      this.on_end(() => (this.has_failed ? reject : resolve)(this.outcome as T)),
    );
  }

  /** As a promise does. Gives a function that ends this early. */
  keep_alive(): () => void {
    const keeper = keeper_here();
    const stop = () => void keeper.pending.delete(this);
    keeper.add(this);
    this.on_end(stop);
    return stop;
  }

  #end(failed: boolean, outcome: unknown): void {
    if (this.is_over) return;
    this.is_over = true;
    this.has_failed = failed;
    this.outcome = outcome;
    this.#on_end?.();
  }
}

/** Holds the one promise of the core that keeps progress going for all waiters. */
class Keeper {
  readonly pending = new Set<Waiter<unknown>>();
  #is_keeping = false;
  readonly #until_none = lci.progress_until_x(() => {
    each_round.notify();
    this.#is_keeping = this.pending.size > 0;
    return !this.#is_keeping;
  });
  readonly #fail_all = (error: lci.LciError) => {
    this.#is_keeping = false;
    for (const waiter of this.pending) waiter.give_up(error_in(waiter.operation, error));
  };

  add(waiter: Waiter<unknown>): void {
    this.pending.add(waiter);
    if (this.#is_keeping) return;
    this.#is_keeping = true;
    this.#until_none.promise().catch(this.#fail_all);
  }
}

const keeper_here = per_runtime(() => new Keeper());
const always = () => true;

/** `Promise.resolve`, except that a loop over such promises cannot starve timers. */
function ready<T>(value: T): Promise<T> {
  return lci
    .progress_until_x(always)
    .promise()
    .then(() => value);
}

/** `progress_until`, with errors that name `operation` and `rank`. */
export function block_until(
  operation: string,
  limits: Limits,
  condition: () => boolean,
  rank?: number,
): void {
  function is_over(): boolean {
    each_round.notify();
    return condition();
  }
  try {
    if (!has_limits(limits)) lci.progress_until(is_over);
    else lci.progress_until_x(is_over).timeout(limits.timeout).signal(limits.signal)();
  } catch (error) {
    throw is_error_of("progress_until", error) ? error_in(operation, error, rank) : error;
  }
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
