import type { Check } from "./param.ts";

/** 64 bits: a number up to 2^53-1, or a bigint. A status holds a number whenever one is exact. */
export type Tag = number | bigint;

// Far from -1, so that a miscalculated rank or tag is an error and not a wildcard.
/** As the rank of a receive or probe: any rank. */
export const ANY_SOURCE: number = -(2 ** 30);
/** As the tag of a receive or probe: any tag. */
export const ANY_TAG: number = -(2 ** 30) + 1;

/** As the rank of a post: nobody. The post is done at once, and moves no bytes. */
export const NULL_RANK: number = -(2 ** 30) + 2;

export const MAX_TAG = 2n ** 64n - 1n;
const MAX_EXACT = BigInt(Number.MAX_SAFE_INTEGER);
/** Arithmetic on bigints allocates, so they are split and joined in memory. */
const whole = new BigUint64Array(1);
const halves = new Int32Array(whole.buffer);

const is_wide_tag = (value: unknown): boolean =>
  typeof value === "bigint"
    ? BigInt.asUintN(64, value) === value
    : Number.isSafeInteger(value) && (value as number) >= 0;

/** Most tags are small. Bigints have code of their own, as a comparison that has seen one stays slow. */
export const is_tag = (value: unknown): boolean =>
  (typeof value === "number" && (value & 0x7fffffff) === value) || is_wide_tag(value);

export const tag_check: Check = {
  accepts: is_tag,
  expected: "an integer from 0 to 2^53-1, or a bigint from 0 to 2^64-1",
};

function half_of(value: bigint, index: number): number {
  whole[0] = value;
  return halves[index];
}

export const low_half = (tag: Tag): number => (typeof tag === "number" ? tag | 0 : half_of(tag, 0));

export const high_half = (tag: Tag): number => {
  if (typeof tag !== "number") return half_of(tag, 1);
  return tag <= 0x7fffffff ? 0 : (tag / 2 ** 32) | 0;
};

export function join_bigint(low: number, high: number): bigint {
  halves[0] = low;
  halves[1] = high;
  return whole[0];
}

function join_large(low: number, high: number): Tag {
  return high >>> 21 === 0 ? high * 2 ** 32 + (low >>> 0) : join_bigint(low, high);
}

export const join_halves = (low: number, high: number): Tag =>
  high === 0 && low >= 0 ? low : join_large(low, high);

/** As a status holds it. */
export const exact_tag = (tag: Tag): Tag =>
  typeof tag === "number" || tag > MAX_EXACT ? tag : Number(tag);
