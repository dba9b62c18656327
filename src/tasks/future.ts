import * as lci from "../index.ts";
import { limit_error } from "../layer/errors.ts";
import { has_limits, type Limits } from "../layer/waiter.ts";

export type LimitCode = lci.idiom.LimitCode;
type Then<From, To> = ((value: From) => To | PromiseLike<To>) | null;

export function is_thenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && typeof (value as PromiseLike<unknown>)?.then === "function";
}

/**
 * A result to come. It works as a promise, except that a failure which nobody asks for is no
 * unhandled rejection: it fails the enclosing `finish` or `run_tasks`.
 */
export class Future<out T = unknown> implements Promise<T> {
  /** @internal */
  _is_settled = false;
  /** @internal The value or the error. */
  _outcome: unknown = undefined;
  /** @internal The limit that settled it, if one did. */
  _limit: LimitCode | undefined = undefined;
  /** @internal The name of its task. */
  _task: string | undefined = undefined;
  #failed = false;
  #deadline: { at: number; expire(): void } | undefined = undefined;
  /** Made when someone first asks, so a task that nobody awaits costs no promise. */
  #promise: Promise<T> | undefined = undefined;
  #resolve: ((value: never) => void) | undefined = undefined;
  #reject: ((error: unknown) => void) | undefined = undefined;
  #unseen: Set<Future> | undefined = undefined;
  #listeners: (() => void)[] | undefined = undefined;
  #is_asked = false;

  /** @internal False if it had settled, or its time has run out. */
  _resolve(value: unknown): boolean {
    if (!this.#settle(false, value)) return false;
    this.#resolve?.(value as never);
    return true;
  }

  /** @internal The future stays in `unseen` until someone asks for it. */
  _reject(error: unknown, unseen?: Set<Future>): void {
    if (!this.#settle(true, error)) return;
    if (this.#is_asked) this.#reject?.(error);
    else this.#unseen = unseen?.add(this as Future);
  }

  /** @internal Rejects it for a limit that is not its own. */
  _cancel(error: unknown, limit: LimitCode = "LCI_CANCELLED"): void {
    if (this._is_settled) return;
    this._limit = limit;
    this._reject(error);
  }

  /** @internal For a failure that nobody has asked for, when its scope hands it to another. */
  _move_unseen(unseen: Set<Future>): void {
    this.#unseen = unseen.add(this);
  }

  /** @internal Calls `begin`, unless aborted already, and rejects when a limit is reached. */
  _within(operation: string, limits: Limits, unseen: Set<Future>, begin: () => void): this {
    if (has_limits(limits)) {
      const reach = (code: LimitCode) => {
        if (this._is_settled) return;
        this.#deadline = undefined;
        this._limit = code;
        // Whoever aborts knows of it, but a time-out is news.
        this._reject(limit_error(operation, code), code === "LCI_TIMEOUT" ? unseen : undefined);
      };
      if (limits.signal?.aborted) {
        reach("LCI_CANCELLED");
        return this;
      }
      this._on_settle(lci.idiom.arm(limits, reach));
      if (limits.timeout !== undefined)
        this.#deadline = {
          at: lci.idiom.clock_ms() + limits.timeout,
          expire: () => reach("LCI_TIMEOUT"),
        };
    }
    try {
      begin();
    } catch (error) {
      this.#deadline = undefined;
      this._reject(error);
      throw error;
    }
    return this;
  }

  /** @internal Whether it has settled. No timer fires while a task computes, so this reads the clock. */
  _is_over(): boolean {
    if (this.#deadline !== undefined && lci.idiom.clock_ms() >= this.#deadline.at)
      this.#deadline.expire();
    return this._is_settled;
  }

  /** @internal Unlike `then`, this does not count as asking for the outcome. */
  _on_settle(listener: () => void): void {
    if (this._is_settled) listener();
    else if (this.#listeners === undefined) this.#listeners = [listener];
    else this.#listeners.push(listener);
  }

  /** @internal As `then`, with no promise. An error comes later, as it may run down a long chain. */
  _listen(on_value: (value: unknown) => void, on_error: (error: unknown) => void): void {
    this.#note_asking();
    this._on_settle(() =>
      this.#failed ? queueMicrotask(() => on_error(this._outcome)) : on_value(this._outcome),
    );
  }

  #settle(failed: boolean, outcome: unknown): boolean {
    if (this._is_over()) return false;
    this._is_settled = true;
    this.#deadline = undefined;
    this.#failed = failed;
    this._outcome = outcome;
    const listeners = this.#listeners;
    // A listener may hold the futures that this one waited for, and they hold theirs.
    this.#listeners = undefined;
    if (listeners !== undefined) for (const listener of listeners) listener();
    return true;
  }

  #note_asking(): void {
    this.#is_asked = true;
    this.#unseen?.delete(this as Future);
  }

  #asked(): Promise<T> {
    this.#note_asking();
    this.#promise ??= new Promise<T>((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      if (this._is_settled) (this.#failed ? reject : resolve)(this._outcome as T);
    });
    return this.#promise;
  }

  /** As a promise's. */
  // biome-ignore lint/suspicious/noThenProperty: futures are made to be awaited
  then<A = T, B = never>(on_value?: Then<T, A>, on_error?: Then<unknown, B>): Promise<A | B> {
    return this.#asked().then(on_value, on_error);
  }

  /** As a promise's. */
  catch<B = never>(on_error?: Then<unknown, B>): Promise<T | B> {
    return this.#asked().catch(on_error);
  }

  /** As a promise's. */
  finally(on_end?: (() => void) | null): Promise<T> {
    return this.#asked().finally(on_end);
  }

  /** `"Future"`. */
  get [Symbol.toStringTag](): string {
    return "Future";
  }
}
