import type { Check } from "./param.ts";

/** 64 bits: a number up to 2^53-1, or a bigint. A status holds a number whenever one is exact. */
export type Tag = number | bigint;

// Far from -1, so that a miscalculated rank or tag is an error and not a wildcard.
/** As the rank of a receive or probe: any rank. */
export const ANY_SOURCE: number = -(2 ** 30);
/** As the tag of a receive or probe: any tag. */
export const ANY_TAG: number = -(2 ** 30) + 1;

export const tag_check: Check = {
  accepts: (value) =>
    typeof value === "number"
      ? value >= 0 && value <= Number.MAX_SAFE_INTEGER && Math.floor(value) === value
      : typeof value === "bigint" && BigInt.asUintN(64, value) === value,
  expected: "an integer from 0 to 2^53-1, or a bigint from 0 to 2^64-1",
};

export const low_half = (tag: Tag): number =>
  typeof tag === "number" ? tag | 0 : Number(BigInt.asIntN(32, tag));

export const high_half = (tag: Tag): number => {
  if (typeof tag !== "number") return Number(BigInt.asIntN(32, tag >> 32n));
  return tag <= 0x7fffffff ? 0 : (tag / 2 ** 32) | 0;
};

export function join_bigint(low: number, high: number): bigint {
  if (high === 0) return BigInt(low >>> 0);
  return (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
}

function join_large(low: number, high: number): Tag {
  return high >>> 21 === 0 ? high * 2 ** 32 + (low >>> 0) : join_bigint(low, high);
}

export const join_halves = (low: number, high: number): Tag =>
  high === 0 && low >= 0 ? low : join_large(low, high);

/** As a status holds it. */
export function exact_tag(tag: Tag): Tag {
  return typeof tag === "number" ? tag : join_halves(low_half(tag), high_half(tag));
}
