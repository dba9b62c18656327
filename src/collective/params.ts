// The arguments of collectives.
import { isTypedArray } from "node:util/types";
import { buffer_check, type LciBuffer } from "../core/base/buffers.ts";
import type { Args } from "../core/base/operation.ts";
import { type Check, check, param, pick } from "../core/base/param.ts";
import { PARAMS } from "../core/post/params.ts";
import { type AnyOp, type NumericArray, OPS } from "./elements.ts";
import type { Algorithm } from "./signature.ts";
import { Team } from "./team.ts";

/** A number of elements for each rank of the team. */
export type Counts = ArrayLike<number>;

export function or_null({ accepts, expected }: Check): Check {
  return { accepts: (value) => value === null || accepts(value), expected: `${expected}, or null` };
}

const count_check = check.integer(0);
const op_check = check.one_of(...OPS);
export const array_check: Check = {
  accepts: (value) => ArrayBuffer.isView(value) && !(value instanceof DataView),
  expected: "a typed array",
};
export const list_check: Check = {
  accepts: (value) =>
    (Array.isArray(value) || isTypedArray(value)) &&
    Array.from(value as Counts).every(count_check.accepts),
  expected: "an array of integers, 0 or more",
};
export const team_check = check.instance(Team, "a team");

export function algorithm_param<const A extends Algorithm>(...names: A[]) {
  return param.defaulted<[algorithm?: "auto" | A]>(check.one_of("auto", ...names), "auto");
}

/** Of every collective. */
export const WAITING = {
  /** The ranks that take part, if not all. */
  team: param.optional<[team?: Team]>(team_check),
  ...pick(PARAMS, "device", "runtime", "timeout", "signal"),
};
/** Of those that answer with a status. */
export const POSTING = { ...WAITING, ...pick(PARAMS, "comp", "user_context", "allow_done") };
export const ROOT = {
  /** The root's number in the team. */
  root: param.defaulted<[root?: number]>(check.integer(0, 2 ** 31 - 1), 0),
};
export const BUFFERS = {
  /** What this rank gives. Leave it alone until the collective ends. */
  send: param.required<[send: LciBuffer]>(buffer_check),
  /** Where the result goes. If it is `send` itself, the collective works in place. */
  recv: param.required<[recv: LciBuffer]>(buffer_check),
};
export const ARRAYS = {
  /** This rank's elements. Leave them alone until the collective ends. */
  send: param.required<[send: NumericArray]>(array_check),
  /** Where the result goes: an array of the same type, or `send` itself. */
  recv: param.required<[recv: NumericArray]>(array_check),
  /** How elements are combined. A function must be associative, and gets them in rank order. */
  op: param.defaulted<[op?: AnyOp]>(
    {
      accepts: (value) => typeof value === "function" || op_check.accepts(value),
      expected: `${op_check.expected}, or a function`,
    },
    "sum",
  ),
  /** The bytes of a record. Records are never split, counts count them, and a function as `op` combines whole blocks. */
  item_size: param.optional<[item_size?: number]>(check.integer(1, 2 ** 29)),
};
export const EXCLUSIVE = {
  /** Leaves each rank's own `send` out. The first rank's `recv` then stays as it is. */
  exclusive: param.defaulted<[exclusive?: boolean]>(check.boolean, false),
};
export const ROOT_COUNTS = {
  /** Counts that only the root knows. Every rank sets this; the others to `null`. */
  root_counts: param.optional<[root_counts?: Counts | null]>(or_null(list_check)),
};
export const DISPLACEMENTS = {
  /** Where each rank's block begins in the buffer that has them all, in elements. */
  displacements: param.optional<[displacements?: Counts]>(list_check),
};
export const COUNTS = {
  /** The elements of each rank's block, if they differ. Every rank gives the same counts. */
  counts: param.optional<[counts?: Counts]>(list_check),
};
export const PAIR_COUNTS = {
  /** How many elements go to each rank, if the blocks differ. It needs `recv_counts`. */
  send_counts: param.optional<[send_counts?: Counts]>(list_check),
  /** How many elements come from each rank. */
  recv_counts: param.optional<[recv_counts?: Counts]>(list_check),
  /** Where each block of `send` begins, in elements. It needs the counts. */
  send_displacements: param.optional<[send_displacements?: Counts]>(list_check),
  /** Where each block of `recv` begins, likewise. */
  recv_displacements: param.optional<[recv_displacements?: Counts]>(list_check),
};

/** One record for the arguments of all, so that the code that reads them sees one shape. */
export const SHAPE = {
  ...POSTING,
  ...ROOT,
  ...COUNTS,
  ...PAIR_COUNTS,
  ...ROOT_COUNTS,
  ...DISPLACEMENTS,
  ...EXCLUSIVE,
  op: ARRAYS.op,
  item_size: ARRAYS.item_size,
  send: param.optional<[send?: LciBuffer | null]>(check.anything),
  recv: param.optional<[recv?: LciBuffer | null]>(check.anything),
  buffer: param.optional<[buffer?: LciBuffer]>(check.anything),
  algorithm: algorithm_param<Algorithm>(),
};

export type CollectiveArgs = Args<typeof SHAPE>;
