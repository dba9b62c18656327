// What the ranks of a collective must agree on, as the words that head each roll call message.
import { createHash } from "node:crypto";
import type { LciError } from "../../ffi/errors.ts";
import { invalid } from "../core/base/param.ts";
import { OPS, TYPES } from "./elements.ts";

const NAMES = [
  "barrier",
  "broadcast",
  "reduce",
  "allreduce",
  "reduce_scatter",
  "scan",
  "gather",
  "scatter",
  "allgather",
  "alltoall",
  "team_split",
  "broadcast_value",
  "allgather_value",
  "gather_value",
  "scatter_value",
  "alltoall_value",
  "reduce_value",
  "allreduce_value",
] as const;

const ALGORITHMS = [
  "dissemination",
  "binomial",
  "pipeline",
  "linear",
  "bruck",
  "ring",
  "pairwise",
  "recursive_doubling",
  "reduce_scatter_allgather",
  "reduce_scatter_gather",
  "by_host",
] as const;

export type Name = (typeof NAMES)[number];
export type Algorithm = (typeof ALGORITHMS)[number];

/** What a rank has made of its arguments, beyond what it was told. */
export interface Choice {
  algorithm: Algorithm;
  /** The size that all ranks have in common. */
  bytes: number;
  /** The bytes of each rank, if the caller gave counts. */
  sizes?: readonly number[];
}

/** With these 24 bytes, two doubles still share a cache line with the message's own header. */
export const Word = { what: 0, root: 1, low: 2, high: 3, sizes: 4, dissents: 5, count: 6 } as const;
export const HEADER_BYTES = 4 * Word.count;
/** A dissent follows a header: the signatures of two ranks, each with its rank as the last word. */
export const DISSENT_BYTES = 2 * HEADER_BYTES;

export function digest(value: unknown): Buffer {
  return createHash("sha256").update(JSON.stringify(value)).digest();
}

/** `root`, `type` and `op` are -1 where the collective has none. */
export function signature_of(
  {
    name,
    root,
    type,
    op,
    item_size,
    exclusive,
  }: { name: Name; root: number; type: number; op: number; item_size: number; exclusive: boolean },
  { algorithm, bytes, sizes }: Choice,
): Int32Array {
  const what =
    NAMES.indexOf(name) |
    (ALGORITHMS.indexOf(algorithm) << 8) |
    ((type + 1) << 16) |
    ((op + 1) << 24);
  const is_even = sizes === undefined || sizes.every((size) => size === sizes[0]);
  const summary = is_even
    ? (item_size << 2) | (Number(exclusive) << 1)
    : digest([sizes, item_size]).readInt32LE() | 1;
  return Int32Array.of(what, root, bytes, bytes / 2 ** 32, summary, 0);
}

export function describe_signature(words: Int32Array): string {
  const [name, algorithm, type, op] = [0, 8, 16, 24].map(
    (shift) => (words[Word.what] >> shift) & 255,
  );
  const bytes = words[Word.high] * 2 ** 32 + (words[Word.low] >>> 0);
  const summary = words[Word.sizes];
  const details = [
    bytes >= 0 && NAMES[name] !== "barrier" && `${bytes} bytes`,
    (bytes < 0 || summary & 1) && "counts",
    (summary & 1) === 0 && summary >>> 2 > 0 && `items of ${summary >>> 2} bytes`,
    (summary & 3) === 2 && "exclusive",
    type > 0 && TYPES[type - 1],
    op > 0 && `op ${OPS[op - 1] ?? "function"}`,
    words[Word.root] >= 0 && `root ${words[Word.root]}`,
    ALGORITHMS[algorithm],
  ];
  return `${NAMES[name]} (${details.filter(Boolean).join(", ")})`;
}

export function dissent_of(mine: Int32Array, me: number, theirs: Int32Array, peer: number) {
  const signed = (words: Int32Array, rank: number) => [...words.subarray(0, Word.dissents), rank];
  const both = [signed(mine, me), signed(theirs, peer)];
  return Int32Array.from((me < peer ? both : both.reverse()).flat());
}

export function dissent_error(name: string, dissent: Int32Array): LciError {
  const sides = [dissent.subarray(0, Word.count), dissent.subarray(Word.count)];
  const [one, other] = sides.map(describe_signature);
  const [first, second] = sides.map((words) => words[Word.dissents]);
  return invalid(
    name,
    `the ranks disagree: rank ${first} called ${one}, and rank ${second} ${one === other ? "gave other counts" : other}; ` +
      "all ranks of a team must call the same collectives in the same order, with sizes that agree",
  );
}
