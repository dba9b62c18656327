import { limit_error } from "../layer/errors.ts";
import { has_limits, type Limits, Waiter } from "../layer/waiter.ts";

type Then<From, To> = ((value: From) => To | PromiseLike<To>) | null;

export function is_thenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && typeof (value as PromiseLike<unknown>)?.then === "function";
}

/**
 * A result to come. It works as a promise, except that a failure which nobody asks for is no
 * unhandled rejection: it fails the enclosing `finish` or `run_tasks`.
 */
export class Future<T = unknown> implements Promise<T> {
  /** @internal */
  _is_settled = false;
  /** @internal The value or the error. */
  _outcome: unknown = undefined;
  #failed = false;
  /** Made when someone first asks, so a task that nobody awaits costs no promise. */
  #promise: Promise<T> | undefined = undefined;
  #resolve: ((value: T) => void) | undefined = undefined;
  #reject: ((error: unknown) => void) | undefined = undefined;
  #unseen: Set<Future> | undefined = undefined;
  #on_settle: (() => void) | undefined = undefined;

  /** @internal */
  _resolve(value: T): void {
    if (this.#settle(false, value)) this.#resolve?.(value);
  }

  /** @internal The future stays in `unseen` until someone asks for it. */
  _reject(error: unknown, unseen?: Set<Future>): void {
    if (!this.#settle(true, error)) return;
    if (this.#reject !== undefined) this.#reject(error);
    else this.#unseen = unseen?.add(this as Future);
  }

  /** @internal Calls `begin`, unless aborted already, and rejects when a limit is reached. */
  _within(operation: string, limits: Limits, unseen: Set<Future>, begin: () => void): this {
    if (!has_limits(limits)) {
      begin();
      return this;
    }
    const waiter = new Waiter<void>(operation);
    this._on_settle(() => waiter.resolve());
    if (limits.signal?.aborted) waiter.reject(limit_error(operation, "LCI_CANCELLED"));
    else begin();
    waiter.limit(limits);
    // Whoever aborts knows of it, but a time-out is news.
    waiter
      .promise()
      .catch((error) => this._reject(error, error.code === "LCI_TIMEOUT" ? unseen : undefined));
    return this;
  }

  /** @internal Unlike `then`, this does not count as asking for the outcome. */
  _on_settle(listener: () => void): void {
    const earlier = this.#on_settle;
    this.#on_settle = () => {
      earlier?.();
      listener();
    };
  }

  #settle(failed: boolean, outcome: unknown): boolean {
    if (this._is_settled) return false;
    this._is_settled = true;
    this.#failed = failed;
    this._outcome = outcome;
    this.#on_settle?.();
    // A listener may hold the futures that this one waited for, and they hold theirs.
    this.#on_settle = undefined;
    return true;
  }

  #asked(): Promise<T> {
    this.#unseen?.delete(this as Future);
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
