// The arguments of an atomic, as the shim takes them.
import { invalid } from "../base/param.ts";
import { high_half, low_half } from "../base/tags.ts";
import { NARROW_ATOMIC } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { Rmr } from "../resources/rmr.ts";
import { ATOMIC_OPS } from "./params.ts";
import type { PostArgs } from "./submit.ts";

function write_operand(name: string, value: number | bigint, width: number, at: number): void {
  const fits =
    typeof value === "number"
      ? width === 64 || (value >= -(2 ** 31) && value < 2 ** 32)
      : BigInt.asUintN(width, value) === value || BigInt.asIntN(width, value) === value;
  if (!fits) throw invalid("post_atomic", `${name} is ${value}, which does not fit ${width} bits`);
  words[at] = low_half(value);
  words[at + 1] = typeof value === "number" ? Math.floor(value / 2 ** 32) : high_half(value);
}

/** Writes the operand and the value to compare with into four words. */
export function write_operands({ operand, compare, width }: PostArgs, at: number): void {
  write_operand("operand", operand, width, at);
  if (compare !== undefined) write_operand("compare", compare, width, at + 2);
}

/** The operation as the shim knows it. Refuses one that lacks an argument or is misaligned. */
export function atomic_code({ op, compare, width, remote_disp, rmr }: PostArgs): number {
  const size = width >> 3;
  if (op === "cswap" && compare === undefined)
    throw invalid("post_atomic", '"cswap" needs .compare(value)');
  const { size: extent, _fields } = rmr as Rmr;
  if (remote_disp + size <= extent && ((_fields[6] + remote_disp) & (size - 1)) !== 0)
    throw invalid("post_atomic", `the value at ${remote_disp} is not aligned to ${size} bytes`);
  return (op === "add" ? 0 : ATOMIC_OPS.indexOf(op)) | (size === 4 ? NARROW_ATOMIC : 0);
}
