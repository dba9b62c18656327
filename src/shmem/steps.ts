// Operations that are several of the core's in a row, written once for the blocking and the
// promise form: a generator yields builders, and gets back what each one gives.
import * as lci from "../index.ts";
import { renamed } from "../layer/errors.ts";
import { cancelled, type Limits, ready } from "../layer/waiting.ts";

/** A builder of the core that can wait. It is used up, as its limits are set. */
export interface Step {
  (): unknown;
  promise(): Promise<unknown>;
  timeout(timeout: number | undefined): unknown;
  signal(signal: AbortSignal | undefined): unknown;
}

export type Steps<R> = Generator<Step, R, unknown>;

/** The time-out covers all steps together. */
function limiter({ timeout, signal }: Limits): (step: Step) => Step {
  const deadline = timeout === undefined ? 0 : performance.now() + timeout;
  return (step) => {
    if (timeout !== undefined) step.timeout(Math.max(deadline - performance.now(), 0));
    if (signal !== undefined) step.signal(signal);
    return step;
  };
}

function failure_of(operation: string, step: Step, error: unknown): unknown {
  return renamed(operation, lci.idiom.inspect_builder(step)?.operation ?? "", error);
}

export function run_steps<R>(operation: string, limits: Limits, steps: Steps<R>): R {
  if (limits.signal?.aborted) throw cancelled(operation);
  const limited = limiter(limits);
  let next = steps.next();
  while (!next.done) {
    let result: unknown;
    try {
      result = limited(next.value)();
    } catch (error) {
      next = steps.throw(failure_of(operation, next.value, error));
      continue;
    }
    next = steps.next(result);
  }
  return next.value;
}

/** What is wrong before the first step throws, as a wrong argument does in the core. */
export function start_steps<R>(operation: string, limits: Limits, steps: Steps<R>): Promise<R> {
  if (limits.signal?.aborted) return Promise.reject(cancelled(operation));
  const limited = limiter(limits);
  async function go_on(first: IteratorResult<Step, R>): Promise<R> {
    let next = first;
    while (!next.done) {
      let result: unknown;
      try {
        result = await limited(next.value).promise();
      } catch (error) {
        next = steps.throw(failure_of(operation, next.value, error));
        continue;
      }
      next = steps.next(result);
    }
    return next.value;
  }
  const first = steps.next();
  return first.done ? ready(first.value) : go_on(first);
}

/** The `run` and `start` of a declaration. `blocks` tells the steps which form they are in. */
export function stepwise<P extends lci.idiom.Params & typeof lci.idiom.LIMIT_PARAMS, R>(
  operation: string,
  steps: (args: lci.idiom.Args<P>, blocks: boolean) => Steps<R>,
): { run(args: lci.idiom.Args<P>): R; start(args: lci.idiom.Args<P>): Promise<R> } {
  return {
    run: (args) => run_steps(operation, args as Limits, steps({ ...args }, true)),
    start: (args) => start_steps(operation, args as Limits, steps({ ...args }, false)),
  };
}
