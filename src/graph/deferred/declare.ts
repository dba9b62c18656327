// What this layer's deferred operations share. Each also runs by itself, on application variables.

import * as lci from "../../index.ts";
import type { COMPLETION_PARAMS, Traits } from "../../layer/operation.ts";
import { type Steps, stepping } from "../../layer/steps.ts";
import { RESULT_ARGUMENT } from "../define/tokens.ts";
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

const whole = check.integer(0);
/** In a graph, a 64-bit variable arrives as its value. */
export const count_check = or_variable({
  accepts: (value) => whole.accepts(typeof value === "bigint" ? Number(value) : value),
  expected: whole.expected,
});
export const bytes_check = or_variable(lci.idiom.buffer_check);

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
    const { check } = params[key];
    if (values[key] !== given && !check.accepts(values[key]))
      throw invalid(name, `${key} is ${show(values[key])}; it must be ${check.expected}`);
    if (check === count_check && typeof values[key] === "bigint") values[key] = Number(values[key]);
  }
  return values as Known<P>;
}

/** The `run` and `start` of an operation whose steps may give a size. `steps_of` throws for a wrong argument. */
export function in_steps<P extends typeof COMPLETION_PARAMS>(
  name: string,
  params: P,
  steps_of: (args: Known<P>) => Steps<number | undefined>,
  traits?: Traits<lci.idiom.Args<P>>,
) {
  function* with_status(
    steps: Steps<number | undefined>,
    user_context: unknown,
  ): Steps<lci.Status> {
    return make_status({ size: yield* steps, user_context });
  }
  return stepping<P, lci.Status>(
    name,
    (args) => with_status(steps_of(known(name, params, args)), args.user_context),
    traits,
  );
}
