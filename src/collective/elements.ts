// Element types, and the operations that combine them.
import type { View } from "../core/base/buffers.ts";

/** In the order of `c/base/reduce.c`, which has kernels for those before `Uint8ClampedArray`. */
export const TYPES = [
  "Int8Array",
  "Uint8Array",
  "Int16Array",
  "Uint16Array",
  "Int32Array",
  "Uint32Array",
  "BigInt64Array",
  "BigUint64Array",
  "Float32Array",
  "Float64Array",
  "Uint8ClampedArray",
  "Float16Array",
];

/** Also in the order of the kernels. These serve the types that have none. */
const FORMULAS = {
  sum: (a: number, b: number) => a + b,
  prod: (a: number, b: number) => a * b,
  min: Math.min,
  max: Math.max,
  land: (a: number, b: number) => Number(a !== 0 && b !== 0),
  lor: (a: number, b: number) => Number(a !== 0 || b !== 0),
  band: (a: number, b: number) => a & b,
  bor: (a: number, b: number) => a | b,
  bxor: (a: number, b: number) => a ^ b,
  lxor: (a: number, b: number) => Number((a !== 0) !== (b !== 0)),
};

/** On pairs of a value and an index. */
const PAIR_OPS = ["minloc", "maxloc"] as const;

type OpName = keyof typeof FORMULAS | (typeof PAIR_OPS)[number];

/** Any typed array. */
export type NumericArray = NodeJS.TypedArray;

/** How elements are combined. A function must be associative; its `a` is from the lower ranks. */
export type ReduceOp<Element = number> = OpName | ((a: Element, b: Element) => Element);

/**
 * With `item_size`: combines `count` records of `left`, which is from the lower ranks, and of `right`
 * into `target`. That may be the same memory as either.
 */
export type BlockOp<A extends NumericArray = NumericArray> = (
  left: A,
  right: A,
  target: A,
  count: number,
) => void;

export type AnyOp = ReduceOp<number> | ReduceOp<bigint> | BlockOp;

export const OPS = [...Object.keys(FORMULAS), ...PAIR_OPS] as OpName[];
const KERNEL_OPS = OPS.length - PAIR_OPS.length;
/** The number of an operation that is a function. */
export const USER_OP = OPS.length;

const TYPE_NUMBERS = new Map(TYPES.map((name, index) => [name, index]));
const OP_NUMBERS = new Map<unknown, number>(OPS.map((name, index) => [name, index]));
const KERNEL_TYPES = TYPES.indexOf("Uint8ClampedArray");

export function type_number(view: View): number {
  return TYPE_NUMBERS.get(view[Symbol.toStringTag]) ?? -1;
}

export function op_number(op: AnyOp): number {
  return OP_NUMBERS.get(op) ?? USER_OP;
}

export function is_logical(op: number): boolean {
  return OPS[op] === "land" || OPS[op] === "lor" || OPS[op] === "lxor";
}

export const is_on_pairs = (op: number): boolean => op >= KERNEL_OPS && op !== USER_OP;

export function is_defined_on(op: number, type: number): boolean {
  return !(OPS[op]?.startsWith("b") && TYPES[type].startsWith("Float"));
}

export function has_kernel(type: number, op: number): boolean {
  return type < KERNEL_TYPES && op < KERNEL_OPS;
}

type Operands = [target: Float64Array, left: Float64Array, right: Float64Array];

/** The lower index wins a tie. As with "min" and "max", NaN wins. */
function combine_pairs(is_min: boolean, [target, left, right]: Operands): void {
  for (let at = 0; at < target.length; at += 2) {
    const [a, b] = [left[at], right[at]];
    const is_tie = a === b || (Number.isNaN(a) && Number.isNaN(b));
    const is_left = is_tie
      ? left[at + 1] <= right[at + 1]
      : Number.isNaN(a) || (is_min ? a < b : a > b);
    const winner = is_left ? left : right;
    target[at] = winner[at];
    target[at + 1] = winner[at + 1];
  }
}

function combine_elements(
  formula: (a: number, b: number) => number,
  [target, left, right]: Operands,
): void {
  for (let index = 0; index < target.length; index++) {
    const value = formula(left[index], right[index]);
    // A typed array would quietly make NaN or 0 of a missing result.
    if (value === undefined || typeof value === "object")
      throw new TypeError(`op must return a ${typeof left[index]}, and gave ${value}`);
    target[index] = value;
  }
}

/** Combines without a kernel. The target and the two operands have the bytes of as many elements of the type. */
export function run_formula(type: number, op: AnyOp, item_size: number, spans: Uint8Array[]): void {
  const Type: Float64ArrayConstructor = Reflect.get(globalThis, TYPES[type]);
  const operands = spans.map(
    ({ buffer, byteOffset, length }) =>
      new Type(buffer, byteOffset, length / Type.BYTES_PER_ELEMENT),
  ) as Operands;
  const [target, left, right] = operands;
  if (op === "minloc" || op === "maxloc") combine_pairs(op === "minloc", operands);
  else if (typeof op === "string") combine_elements(FORMULAS[op], operands);
  else if (item_size === 0) combine_elements(op as (a: number, b: number) => number, operands);
  else if ((op as BlockOp)(left, right, target, target.byteLength / item_size) !== undefined)
    throw new TypeError("with item_size, op writes into its third argument and returns nothing");
}
