// What this layer's deferred operations share. Each also runs by itself, on application variables.

import * as lci from "../../index.ts";
import { buffer_check } from "../../layer/bytes.ts";
import { error_in } from "../../layer/errors.ts";
import { RESULT_ARGUMENT } from "../define/tokens.ts";
import { type CompletionArgs, type End, posting } from "../run/completion.ts";
import { later, library_error, NodeHandler, thread_state } from "../run/thread_state.ts";
import { type NUMERIC_TYPES, StorageOf, show, Variable, type VariableType } from "../variable.ts";

const { check, invalid, make_status, param } = lci.idiom;

type Check = lci.idiom.Check;
type Params = lci.idiom.Params;

/** Arguments with their variables replaced by values. */
export type Known<P extends Params> = {
  [N in keyof P]: N extends typeof RESULT_ARGUMENT
    ? lci.idiom.Args<P>[N]
    : Exclude<lci.idiom.Args<P>[N], Variable>;
};
/** A number, or a variable that holds one. */
export type Count = number | Variable<(typeof NUMERIC_TYPES)[number]>;

export function or_variable({ accepts, expected }: Check): Check {
  return {
    accepts: (value) => accepts(value) || value instanceof Variable || value instanceof StorageOf,
    expected,
  };
}

export const count_check = or_variable(check.integer(0));
export const bytes_check = or_variable(buffer_check);

export function result_param<T extends VariableType>(what: string, ...types: T[]) {
  return param.required<[variable: Variable<T>]>({
    accepts: (value) => value instanceof Variable && types.includes(value.type),
    expected: `a ${what} variable`,
  });
}

export function known<P extends Params>(
  name: string,
  params: P,
  args: lci.idiom.Args<P>,
): Known<P> {
  const values: Record<string, unknown> = {};
  for (const key in params) {
    const given: unknown = args[key];
    values[key] = given;
    if (given instanceof StorageOf) values[key] = given.variable._array;
    else if (given instanceof Variable && key !== RESULT_ARGUMENT && key !== "user_context")
      values[key] = given.value;
    else continue;
    const { accepts, expected } = params[key].check;
    if (!accepts(values[key]))
      throw invalid(name, `${key} is ${show(values[key])}; it must be ${expected}`);
  }
  return values as Known<P>;
}

/** A post or a collective, as far as a procedure needs to know it. */
interface Post {
  (): lci.Status;
  promise(): Promise<lci.Status>;
  comp(comp: lci.Comp): unknown;
  device(device: lci.Device | undefined): unknown;
  timeout(timeout: number | undefined): unknown;
  signal(signal: AbortSignal | undefined): unknown;
}

/** Yields posts to wait for, or `null` to let other work in. It may return a size. */
export type Procedure = Generator<Post | null, number | undefined>;

/** Applies the limits to each step. A step's error is thrown into it, and comes out renamed. */
function* limited(name: string, procedure: Procedure, args: CompletionArgs): Procedure {
  const deadline = performance.now() + (args.timeout ?? Infinity);
  try {
    for (;;) {
      if (args.signal?.aborted)
        throw new lci.LciError("LCI_CANCELLED", `${name}: it was cancelled`);
      const { done, value: step } = procedure.next();
      if (done) return step;
      const left = Math.max(deadline - performance.now(), 0);
      if (step === null && left === 0)
        throw new lci.LciError("LCI_TIMEOUT", `${name}: its ${args.timeout} ms ran out`);
      step?.device(thread_state().device);
      step?.timeout(left === Infinity ? undefined : left);
      step?.signal(args.signal);
      yield step;
    }
  } catch (error) {
    const is_inner = error instanceof lci.LciError && !error.message.startsWith(name);
    throw is_inner ? error_in(name, error) : error;
  } finally {
    procedure.return(undefined);
  }
}

function drive(name: string, steps: Procedure, end: End): void {
  const listener = new NodeHandler(({ error }) => go_on(error));
  /** Gives the size once the procedure has ended. */
  function advance(failure: unknown): number | undefined {
    for (let next = failure ? steps.throw(failure) : steps.next(); ; next = steps.next()) {
      if (next.done) return next.value ?? 0;
      if (next.value === null) return void later(go_on);
      next.value.comp(listener);
      try {
        if (next.value().is_posted()) return undefined;
      } catch (error) {
        steps.throw(error);
      }
    }
  }
  function go_on(failure?: unknown): void {
    let size: number | undefined;
    try {
      size = advance(failure);
    } catch (error) {
      end({ error: error instanceof lci.LciError ? error : library_error(name, error) });
    }
    if (size !== undefined) end({ size });
  }
  go_on();
}

function blocking(steps: Procedure): number {
  for (let next = steps.next(); ; next = steps.next()) {
    if (next.done) return next.value ?? 0;
    try {
      next.value?.();
    } catch (error) {
      steps.throw(error);
    }
  }
}

async function awaiting(steps: Procedure): Promise<number> {
  for (let next = steps.next(); ; next = steps.next()) {
    if (next.done) return next.value ?? 0;
    try {
      await (next.value?.promise() ?? new Promise(setImmediate));
    } catch (error) {
      steps.throw(error);
    }
  }
}

/** The `run` and `start` of an operation of several steps. `begin` throws for a wrong argument. */
export function stepping<P extends Params>(
  name: string,
  params: P,
  begin: (args: Known<P>) => Procedure,
) {
  function prepare(given: lci.idiom.Args<P>): [Procedure, CompletionArgs] {
    const args = known(name, params, given);
    return [limited(name, begin(args), args as CompletionArgs), args as CompletionArgs];
  }
  return {
    run(given: lci.idiom.Args<P>): lci.Status {
      const [steps, args] = prepare(given);
      if (args.comp !== null) return posting(args, (end) => drive(name, steps, end));
      return make_status({ size: blocking(steps), user_context: args.user_context });
    },
    start(given: lci.idiom.Args<P>): Promise<lci.Status> {
      const [steps, { user_context }] = prepare(given);
      return awaiting(steps).then((size) => make_status({ size, user_context }));
    },
  };
}
