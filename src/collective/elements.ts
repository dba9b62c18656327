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
};

type OpName = keyof typeof FORMULAS;

/** Any typed array. */
export type NumericArray = NodeJS.TypedArray;

/** How elements are combined. A function must be associative; its `a` is from the lower ranks. */
export type ReduceOp<Element = number> = OpName | ((a: Element, b: Element) => Element);

export type AnyOp = ReduceOp<number> | ReduceOp<bigint>;

export const OPS = Object.keys(FORMULAS) as OpName[];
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
  return OPS[op] === "land" || OPS[op] === "lor";
}

export function is_defined_on(op: number, type: number): boolean {
  return !(OPS[op]?.startsWith("b") && TYPES[type].startsWith("Float"));
}

export function has_kernel(type: number, op: number): boolean {
  return type < KERNEL_TYPES && op !== USER_OP;
}

/** Combines without a kernel. The three have the bytes of as many elements of the type. */
export function run_formula(type: number, op: AnyOp, operands: Uint8Array[]): void {
  const formula = (typeof op === "string" ? FORMULAS[op] : op) as (a: number, b: number) => number;
  const Type: Float64ArrayConstructor = Reflect.get(globalThis, TYPES[type]);
  const [target, left, right] = operands.map(
    ({ buffer, byteOffset, length }) =>
      new Type(buffer, byteOffset, length / Type.BYTES_PER_ELEMENT),
  );
  for (let index = 0; index < target.length; index++) {
    const value = formula(left[index], right[index]);
    // A typed array would quietly make NaN or 0 of a missing result.
    if (value === undefined || typeof value === "object")
      throw new TypeError(`op must return a ${typeof left[index]}, and gave ${value}`);
    target[index] = value;
  }
}
