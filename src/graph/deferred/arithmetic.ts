// Arithmetic and comparison on variables.
import * as lci from "../../index.ts";
import {
  comparand,
  NUMERIC_TYPES,
  type NumericType,
  show,
  Variable,
  variable_check,
} from "../variable.ts";
import { or_variable, result_param } from "./declare.ts";

const { builder_of, check, define_operation, invalid, param } = lci.idiom;

const OPERATORS = [
  ...(["+", "-", "*", "/", "%", "min", "max"] as const),
  ...(["&", "|", "^", "&&", "||", "xor"] as const),
  ...(["<", "<=", "==", "!=", ">=", ">"] as const),
];

/** What `calculate` does. `"xor"` is the logical one, and `"^"` the bitwise one. */
export type Operator = (typeof OPERATORS)[number];
/** A number, or a variable that holds one. */
export type Operand = number | bigint | Variable<NumericType>;

const operand_check = or_variable({
  accepts: (value) => typeof value === "number" || typeof value === "bigint",
  expected: "a number, a bigint or a numeric variable",
});

/** Both are numbers or both are bigints, except in a comparison. */
function apply(a: number, operator: Operator, b: number): number | boolean {
  switch (operator) {
    case "+":
      return a + b;
    case "-":
      return a - b;
    case "*":
      return a * b;
    case "/":
      return a / b;
    case "%":
      return a % b;
    case "&":
      return a & b;
    case "|":
      return a | b;
    case "^":
      return a ^ b;
    case "min":
      return a < b || Number.isNaN(a) ? a : b;
    case "max":
      return a > b || Number.isNaN(a) ? a : b;
    case "&&":
      return Boolean(a && b);
    case "||":
      return Boolean(a || b);
    case "xor":
      return !a !== !b;
    case "<":
      return a < b;
    case "<=":
      return a <= b;
    case "==":
      return a <= b && a >= b;
    case "!=":
      return !(a <= b && a >= b);
    case ">=":
      return a >= b;
    case ">":
      return a > b;
  }
}

function value_of(operand: unknown): number | bigint {
  const value = operand instanceof Variable ? operand.value : operand;
  if (typeof value === "number" || typeof value === "bigint") return value;
  throw invalid("calculate", `an operand is ${show(value)}; it must be a number or a bigint`);
}

function is_whole(value: number | bigint): boolean {
  return typeof value === "bigint" || Number.isInteger(value);
}

function result_of(type: NumericType, a: number | bigint, operator: Operator, b: number | bigint) {
  const is_float = type === "float64" || type === "float32";
  const is_bitwise = operator === "&" || operator === "|" || operator === "^";
  const is_division = operator === "/" || operator === "%";
  const is_wide =
    type === "int64" || type === "uint64" || typeof a !== "number" || typeof b !== "number";
  if (is_division && !is_float && Number(b) === 0)
    throw invalid("calculate", `${a} ${operator} 0 has no whole result`);
  if (is_bitwise || is_wide) {
    if (is_whole(a) && is_whole(b) && !(is_division && is_float))
      return apply(BigInt(a) as never, operator, BigInt(b) as never);
    if (is_bitwise) throw invalid("calculate", `${a} ${operator} ${b} needs whole numbers`);
  }
  const result = apply(Number(a), operator, Number(b));
  return operator === "/" && !is_float ? Math.trunc(result as number) : result;
}

/** Sets a variable to `left operator right`. A comparison gives 1 or 0; what does not fit is an error. */
export const calculate = define_operation("calculate", {
  params: {
    /** Gets the result. If it holds integers, a division drops the remainder. */
    variable: result_param("numeric", ...NUMERIC_TYPES),
    /** The first operand. */
    left: param.required<[left: Operand]>(operand_check),
    /** What to do. */
    operator: param.required<[operator: Operator]>(check.one_of(...OPERATORS)),
    /** The second operand. */
    right: param.required<[right: Operand]>(operand_check),
  },
  positional: ["variable", "left", "operator", "right"],
  run({ variable, left, operator, right }): void {
    const [a, b] = [comparand(left, operator, right), comparand(right, operator, left)];
    variable._set("calculate", result_of(variable.type, value_of(a), operator, value_of(b)));
  },
});

/** Sets a variable to a value, or to another variable's. A buffer is not copied. */
export const assign = define_operation("assign", {
  params: {
    /** The variable to set. */
    variable: param.required<[variable: Variable]>(variable_check),
    /** A value, or a variable. */
    value: param.required<[value: unknown]>(check.anything),
  },
  positional: ["variable", "value"],
  run: ({ variable, value }) =>
    variable._set("assign", value instanceof Variable ? value.value : value),
});

/** The builder of {@link calculate}. */
export const calculate_x = builder_of(calculate);
/** The builder of {@link assign}. */
export const assign_x = builder_of(assign);
