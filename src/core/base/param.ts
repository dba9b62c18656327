import { inspect } from "node:util";
import { LciError } from "../../../ffi/errors.ts";

/** A set of acceptable values. */
export interface Check {
  accepts(value: unknown): boolean;
  /** Completes the sentence "it must be ...". */
  readonly expected: string;
  /** Reads a value from a variable's text. */
  parse?(text: string): unknown;
}

/**
 * One argument of an operation. `Slot` is its place in a parameter list, such as `[tag?: Tag]`,
 * and `Value` is what the operation sees once the default is filled in.
 */
export interface Param<Slot extends unknown[] = unknown[], Value = unknown> {
  readonly check: Check;
  readonly required: boolean;
  readonly fallback: unknown;
  /** Only carries the types. */
  readonly types?: { slot: Slot; value: Value };
}

/** Declares arguments for {@link define_operation}. */
export const param = {
  /** An argument that must be given. */
  required<Slot extends [unknown]>(check: Check): Param<Slot, Slot[0]> {
    return { check, required: true, fallback: undefined };
  },
  /** An argument that is `undefined` unless given. */
  optional<Slot extends [unknown?]>(check: Check): Param<Slot, Slot[0]> {
    return { check, required: false, fallback: undefined };
  },
  /** An argument with a default. */
  defaulted<Slot extends [unknown?]>(
    check: Check,
    fallback: Required<Slot>[0],
  ): Param<Slot, Required<Slot>[0]> {
    return { check, required: false, fallback };
  },
};

const UNITS: Record<string, number> = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30 };
const TRUTHS = new Map([
  ...["1", "true", "on", "yes"].map((word) => [word, true] as const),
  ...["0", "false", "off", "no"].map((word) => [word, false] as const),
]);

/**
 * A function of its own for each check. Closures of one function share what the JIT learns, and
 * after many classes an `instanceof` takes as long as the rest of a send.
 */
export function predicate(expression: string, subject?: unknown): Check["accepts"] {
  return new Function("subject", `return (value) => ${expression};`)(subject);
}

/** The usual checks for {@link param}. */
export const check = {
  /** A whole number in a range, ends included. */
  integer: (least: number, most: number = Number.MAX_SAFE_INTEGER): Check => ({
    accepts: predicate(
      `typeof value === "number" && value >= ${+least} && value <= ${+most} && Math.floor(value) === value`,
    ),
    expected: `an integer from ${least} to ${most === Number.MAX_SAFE_INTEGER ? "2^53-1" : most}`,
    parse(text) {
      const [, digits, unit = ""] = /^(\d+) *(?:([kmg])(?:i?b)?)?$/.exec(text.toLowerCase()) ?? [];
      return Number(digits) * UNITS[unit];
    },
  }),
  /** One of some strings or numbers. */
  one_of: (...choices: readonly (string | number)[]): Check => ({
    accepts: (value) => choices.includes(value as string),
    expected: `one of ${choices.map((choice) => JSON.stringify(choice)).join(", ")}`,
  }),
  /** An instance of a class. */
  instance: (type: abstract new (...args: never[]) => unknown, expected: string): Check => ({
    accepts: predicate("value instanceof subject", type),
    expected,
  }),
  /** `true` or `false`. */
  boolean: {
    accepts: (value) => typeof value === "boolean",
    expected: "true or false",
    parse: (text) => TRUTHS.get(text.toLowerCase()),
  } as Check,
  /** A string. */
  string: { accepts: (value) => typeof value === "string", expected: "a string" } as Check,
  /** A function. */
  function: { accepts: (value) => typeof value === "function", expected: "a function" } as Check,
  /** Any value. */
  anything: { accepts: () => true, expected: "any value" } as Check,
};

export function show(value: unknown, depth = 0): string {
  return inspect(value, { depth, maxArrayLength: 4, maxStringLength: 60, breakLength: 200 });
}

/** An `LCI_INVALID_ARGUMENT` error. */
export function invalid(operation: string, problem: string): LciError {
  return new LciError("LCI_INVALID_ARGUMENT", problem, { operation });
}

export function unacceptable(
  operation: string,
  name: string,
  value: unknown,
  rule: Check,
  hint?: string,
): LciError {
  const problem = `${name} is ${show(value)}; it must be ${rule.expected}`;
  return invalid(operation, hint ? `${problem}; ${hint}` : problem);
}

export function pick<T, const K extends keyof T>(table: T, ...names: K[]): Pick<T, K> {
  return Object.fromEntries(names.map((name) => [name, table[name]])) as Pick<T, K>;
}
