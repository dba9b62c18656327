// The arguments of an atomic or an accumulate, as the shim takes them.

import type { View } from "../base/buffers.ts";
import { invalid } from "../base/param.ts";
import { high_half, low_half } from "../base/tags.ts";
import { Atomic } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { Rmr } from "../resources/rmr.ts";
import { ATOMIC_OPS } from "./params.ts";
import type { PostArgs } from "./submit.ts";

/** The types of array that can be accumulated. */
const ELEMENTS: Record<string, number | undefined> = {
  Int32Array: Atomic.narrow | Atomic.signed,
  Uint32Array: Atomic.narrow,
  Float32Array: Atomic.narrow | Atomic.float,
  BigInt64Array: Atomic.signed,
  BigUint64Array: 0,
  Float64Array: Atomic.float,
};

const float_bits = new Int32Array(2);
const FLOATS = { 32: new Float32Array(float_bits.buffer), 64: new Float64Array(float_bits.buffer) };

function write_float(value: number | bigint, width: 32 | 64, at: number): void {
  FLOATS[width][0] = Number(value);
  words.set(float_bits, at);
}

function write_integer(name: string, value: number | bigint, width: number, at: number): void {
  if (typeof value === "number" && !Number.isSafeInteger(value))
    throw invalid(
      "post_atomic",
      `${name} is ${value}; it must be an integer or a bigint, unless .float(true) is set`,
    );
  const fits =
    typeof value === "number"
      ? width === 64 || (value >= -(2 ** 31) && value < 2 ** 32)
      : BigInt.asUintN(width, value) === value || BigInt.asIntN(width, value) === value;
  if (!fits) throw invalid("post_atomic", `${name} is ${value}, which does not fit ${width} bits`);
  words[at] = low_half(value);
  words[at + 1] = typeof value === "number" ? Math.floor(value / 2 ** 32) : high_half(value);
}

/** Writes the operand and the value to compare with into four words. */
export function write_operands({ operand, compare, width, float }: PostArgs, at: number): void {
  if (float) write_float(operand, width, at);
  else write_integer("operand", operand, width, at);
  if (compare === undefined) return;
  if (float) write_float(compare, width, at + 2);
  else write_integer("compare", compare, width, at + 2);
}

/** Adds the operation to the bits of a type. Refuses one that the type lacks, or that is misaligned. */
function code_of(name: string, { op, remote_disp, rmr }: PostArgs, type: number): number {
  const size = type & Atomic.narrow ? 4 : 8;
  if (type & Atomic.float && (op === "and" || op === "or" || op === "xor"))
    throw invalid(name, `"${op}" works on integers, and not on floats`);
  const { size: extent, _fields } = rmr as Rmr;
  if (remote_disp + size <= extent && ((_fields[6] + remote_disp) & (size - 1)) !== 0)
    throw invalid(name, `the value at ${remote_disp} is not aligned to ${size} bytes`);
  return (op === "add" ? 0 : ATOMIC_OPS.indexOf(op)) | type;
}

export function atomic_code(args: PostArgs): number {
  if (args.op === "cswap" && args.compare === undefined)
    throw invalid("post_atomic", '"cswap" needs .compare(value)');
  if (args.operand < 0 && !args.signed && !args.float && (args.op === "min" || args.op === "max"))
    throw invalid("post_atomic", `"${args.op}" with a negative operand needs .signed(true)`);
  const type =
    (args.width === 32 ? Atomic.narrow : 0) |
    (args.signed ? Atomic.signed : 0) |
    (args.float ? Atomic.float : 0);
  return code_of("post_atomic", args, type);
}

export function accumulate_code(args: PostArgs, size: number): number {
  const name = "post_accumulate";
  const type = ELEMENTS[(args.buffer as View)[Symbol.toStringTag]];
  if (type === undefined)
    throw invalid(name, `the buffer must be one of ${Object.keys(ELEMENTS).join(", ")}`);
  const width = type & Atomic.narrow ? 4 : 8;
  if (size % width !== 0 || args.offset % width !== 0)
    throw invalid(name, `offset and size must be whole elements of ${width} bytes`);
  return code_of(name, args, type);
}
