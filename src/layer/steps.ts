// An operation of several steps is written once, as a generator, which yields what it waits for.
// Progress drives it, not the event loop, so it also goes on while its thread blocks elsewhere.
import * as lci from "../index.ts";
import { about, error_in, limit_error, type Named, renamed } from "./errors.ts";
import { type Traits, type WaitingParams, waiting } from "./operation.ts";
import { type Peers, when_none_left } from "./peers.ts";
import {
  block_until,
  each_round,
  type Limits,
  NO_LIMITS,
  type Notifier,
  type Waiter,
} from "./waiter.ts";

const { arm, defer, inspect_builder } = lci.idiom;

/** A builder of the core that takes a `comp`. It is used up, and gives the generator its status. */
export interface Post {
  (): lci.Status;
  comp(comp: lci.Comp): unknown;
  user_context(context: unknown): unknown;
  timeout(timeout: number | undefined): unknown;
  signal(signal: AbortSignal | undefined): unknown;
  allow_retry?(allow: boolean): unknown;
  comp_semantic?(semantic: "sent"): unknown;
}

/** Lasts until `is_over` answers true, or for `ms`. It gives the generator whether it was over. */
export interface Pause {
  is_over(): boolean;
  ms?: number;
  /** Makes a blocking call spin. */
  polling?: boolean;
  /** Notified whenever `is_over` may have changed. Without one, it is polled. */
  notifier?: Notifier | undefined;
  /** The peer that a time-out names. */
  rank?: number | undefined;
  /** The resource that it names. */
  subject?: Named;
  /** Who could end it. It fails once none of them is left. */
  peers?: Peers;
}

/** With `null` it only lets other work in. What fails, a limit too, is thrown into the generator. */
export type Steps<R> = Generator<Post | Pause | null, R, unknown>;

/** Most blocking pauses are shorter, and need not look at their peers. */
const WATCH_AFTER_MS = 1;
/** Progress that a layer does not drive polls a pause less and less often, down to this. */
const LONGEST_POLL_MS = 32;

/** The limits of an operation, which cover all its steps together. */
class Deadline {
  readonly operation: string;
  readonly signal: AbortSignal | undefined;
  readonly #end: number;

  constructor(operation: string, { timeout, signal }: Limits) {
    this.operation = operation;
    this.signal = signal;
    this.#end = timeout === undefined ? Infinity : lci.idiom.clock_ms() + timeout;
  }

  get timeout(): number | undefined {
    return this.#end === Infinity ? undefined : Math.max(this.#end - lci.idiom.clock_ms(), 0);
  }

  error(rank?: number): lci.LciError | undefined {
    if (this.signal?.aborted) return limit_error(this.operation, "LCI_CANCELLED", rank);
    return this.timeout === 0 ? limit_error(this.operation, "LCI_TIMEOUT", rank) : undefined;
  }

  run(post: Post): lci.Status {
    if (this.#end !== Infinity) post.timeout(this.timeout);
    if (this.signal !== undefined) post.signal(this.signal);
    try {
      return post();
    } catch (error) {
      throw renamed(this.operation, inspect_builder(post)?.operation ?? "", error);
    }
  }
}

function block_for(deadline: Deadline, pause: Pause | null): boolean {
  const late = pause === null && deadline.error();
  if (late) throw late;
  if (pause === null || pause.is_over()) return true;
  const { operation, signal, timeout = Infinity } = deadline;
  const { ms = Infinity, polling, rank, peers } = pause;
  const began = lci.idiom.clock_ms();
  let is_over = false;
  let failure: lci.LciError | undefined;
  let unwatch: (() => void) | undefined;
  function is_due(): boolean {
    is_over ||= pause?.is_over() === true;
    if (is_over || failure || signal?.aborted) return true;
    const waited = lci.idiom.clock_ms() - began;
    if (peers && waited > WATCH_AFTER_MS)
      unwatch ??= when_none_left(peers, (error) => {
        failure = error_in(operation, error);
      });
    return waited >= Math.min(ms, timeout);
  }
  try {
    if (!polling && ms > 0 && timeout > 0) block_until(operation, NO_LIMITS, is_due);
    else
      do {
        lci.progress();
        each_round.notify();
      } while (!is_due());
  } finally {
    unwatch?.();
  }
  if (is_over) return true;
  if (ms > timeout || signal?.aborted) failure ??= deadline.error(rank);
  if (failure !== undefined) throw about(pause.subject, failure);
  return false;
}

/** The blocking form. */
export function run_steps<R>(operation: string, limits: Limits, steps: Steps<R>): R {
  if (limits.signal?.aborted) throw limit_error(operation, "LCI_CANCELLED");
  const deadline = new Deadline(operation, limits);
  let next = steps.next();
  while (!next.done) {
    const step = next.value;
    let result: unknown;
    try {
      result = typeof step === "function" ? deadline.run(step) : block_for(deadline, step);
    } catch (error) {
      next = steps.throw(error);
      continue;
    }
    next = steps.next(result);
  }
  return next.value;
}

/** What a step came to. */
type Outcome = { value: unknown } | { error: unknown };
type Resume = (outcome: Outcome) => void;

let step_handler: lci.Handler | undefined;

/** Calls `resume` once, unless the function that this gives is called first. */
function park(deadline: Deadline, pause: Pause, resume: Resume): () => void {
  const { notifier = each_round, ms = Infinity, rank, peers } = pause;
  function look(otherwise?: Outcome): void {
    let outcome: Outcome | undefined;
    try {
      outcome = pause.is_over() ? { value: true } : otherwise;
    } catch (error) {
      outcome = { error };
    }
    if (outcome !== undefined) resume(outcome);
  }
  const listener = () => look();
  const { operation, timeout = Infinity, signal } = deadline;
  const disarm = arm({ timeout: Math.min(ms, timeout), signal }, (code) => {
    const is_own = code === "LCI_TIMEOUT" && ms <= timeout;
    look(
      is_own
        ? { value: false }
        : { error: about(pause.subject, limit_error(operation, code, rank)) },
    );
  });
  const unwatch =
    peers && when_none_left(peers, (error) => look({ error: error_in(operation, error) }));
  let stop_polling: (() => void) | undefined;
  function poll_in(delay: number): void {
    stop_polling = arm({ timeout: delay }, () => {
      poll_in(Math.min(2 * delay, LONGEST_POLL_MS));
      look();
    });
  }
  if (notifier === each_round) poll_in(1);
  notifier.listeners.add(listener);
  return () => {
    notifier.listeners.delete(listener);
    disarm();
    unwatch?.();
    stop_polling?.();
  };
}

/**
 * The other forms. The steps go on inside the handler that ends their wait, so that waiters keep
 * their order. A post has the limits itself, as its buffers are in use until it ends.
 */
function drive<R>(
  waiter: Waiter<R>,
  limits: Limits,
  steps: Steps<R>,
  first: IteratorResult<Post | Pause | null, R> | undefined,
): void {
  const deadline = new Deadline(waiter.operation, limits);
  let unpark: (() => void) | undefined;
  let is_running = false;
  let ready: Outcome | undefined;

  function wait_for(step: Post | Pause | null): void {
    if (step === null) {
      defer(() => {
        const error = deadline.error();
        resume(error ? { error } : { value: true });
      }, true);
    } else if (typeof step === "function") {
      step_handler ??= lci
        .alloc_handler_x((status) => (status.user_context as (ended: lci.Status) => void)(status))
        .urgent(true)();
      step.comp(step_handler);
      step.allow_retry?.(false);
      step.comp_semantic?.("sent");
      step.user_context((value: lci.Status) =>
        resume(value.error ? { error: error_in(waiter.operation, value.error) } : { value }),
      );
      const value = deadline.run(step);
      if (value.is_done()) ready = { value };
    } else if (step.is_over()) {
      ready = { value: true };
    } else {
      unpark = park(deadline, step, resume);
    }
  }

  function resume(outcome: Outcome, taken?: typeof first): void {
    unpark?.();
    unpark = undefined;
    ready = outcome;
    if (is_running) return;
    is_running = true;
    try {
      for (let known = taken; ready !== undefined && !waiter.is_over; known = undefined) {
        const last: Outcome = ready;
        ready = undefined;
        const next = known ?? ("error" in last ? steps.throw(last.error) : steps.next(last.value));
        if (next.done) waiter.resolve(next.value);
        else
          try {
            wait_for(next.value);
          } catch (error) {
            ready = { error };
          }
      }
    } catch (error) {
      waiter.reject(error);
    }
    is_running = false;
    if (waiter.is_over) waiter.on_give_up?.();
  }

  waiter.on_give_up = () => {
    unpark?.();
    if (!is_running) steps.return(undefined as R);
  };
  resume({ value: undefined }, first);
}

/**
 * The `run` and `start` of a declaration. `steps_of` throws for a wrong argument. With
 * `checks_first`, so does the generator until it first yields. `blocks` tells it the form.
 */
export function stepping<P extends WaitingParams, R>(
  operation: string,
  steps_of: (args: lci.idiom.Args<P>, blocks: boolean) => Steps<R>,
  traits: Traits<lci.idiom.Args<P>> & { checks_first?: boolean } = {},
) {
  function begin(args: lci.idiom.Args<P>, waiter: Waiter<R>, blocks: boolean): void {
    const [limits, steps] = [args as Limits, steps_of({ ...args }, blocks)];
    if (blocks) waiter.resolve(run_steps(operation, limits, steps));
    else if (limits.signal?.aborted) waiter.reject(limit_error(operation, "LCI_CANCELLED"));
    else drive(waiter, limits, steps, traits.checks_first ? steps.next() : undefined);
  }
  return waiting<P, R>(operation, begin, { ...traits, handles_limits: true });
}
