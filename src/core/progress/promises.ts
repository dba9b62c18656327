// Promises that keep progress going until they settle, and honour limits and finalisation.

import { arm, has_limits, type Limits } from "../base/deadlines.ts";
import { error_of, Failure } from "../base/failure.ts";
import { pollers, ready, ref_event_loop, settle, unref_event_loop } from "./event_loop.ts";

const pending = new Set<{ fail(failure: number): void }>();

export class Awaited<T> {
  readonly promise: Promise<T>;
  is_settled = false;
  private readonly operation: string;
  private readonly on_end: () => void;
  private readonly disarm: (() => void) | undefined;
  private resolve_promise!: (value: T) => void;
  private reject_promise!: (error: unknown) => void;

  constructor(operation: string, limits: Limits, on_end: () => void) {
    this.operation = operation;
    this.on_end = on_end;
    this.promise = new Promise((resolve, reject) => {
      this.resolve_promise = resolve;
      this.reject_promise = reject;
    });
    this.disarm = has_limits(limits) ? arm(limits, (failure) => this.fail(failure)) : undefined;
    pending.add(this);
    ref_event_loop();
  }

  private end(): boolean {
    if (this.is_settled) return false;
    this.is_settled = true;
    pending.delete(this);
    this.disarm?.();
    this.on_end();
    unref_event_loop();
    return true;
  }

  resolve(value: T): void {
    if (this.end()) settle(this.resolve_promise, value);
  }

  reject(error: unknown): void {
    if (this.end()) settle(this.reject_promise, error);
  }

  fail(failure: number): void {
    this.reject(error_of(failure, this.operation));
  }
}

export function aborted_already(operation: string, limits: Limits): Promise<never> | undefined {
  return limits.signal?.aborted
    ? Promise.reject(error_of(Failure.cancelled, operation))
    : undefined;
}

function after_each_round(look: () => boolean): () => void {
  pollers.add(look);
  return () => pollers.delete(look);
}

/** Resolves once `poll` gives something. It runs after every round of progress, or when `watch` says. */
export function await_until<T>(
  operation: string,
  limits: Limits,
  poll: () => T | null,
  watch = after_each_round,
): Promise<T> {
  const refused = aborted_already(operation, limits);
  if (refused !== undefined) return refused;
  const first = poll();
  if (first !== null) return ready(first);
  const awaited = new Awaited<T>(operation, limits, () => stop());
  const stop = watch(() => {
    try {
      const result = poll();
      if (result !== null) awaited.resolve(result);
    } catch (error) {
      awaited.reject(error);
    }
    return awaited.is_settled;
  });
  return awaited.promise;
}

export function cancel_awaited(): void {
  for (const poller of pollers) poller();
  for (const awaited of pending) awaited.fail(Failure.finalised);
}
