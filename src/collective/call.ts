// A call of a collective without its buffers: all that its plan depends on.
import type { Plan } from "./plan.ts";
import type { Algorithm, Choice, Name } from "./signature.ts";

export const Overlap = { none: 0, in_place: 1, partial: 2 } as const;

export interface Call {
  readonly name: Name;
  readonly planner: Planner;
  /** Undefined leaves the choice to the planner. */
  readonly algorithm: Algorithm | undefined;
  /** -1 for `null`. */
  readonly send_bytes: number;
  readonly recv_bytes: number;
  readonly overlap: number;
  /** The bytes of an element, or of a record; and of the latter alone, else 0. */
  readonly unit: number;
  readonly item_size: number;
  readonly exclusive: boolean;
  /** These three are -1 where the collective has none. */
  readonly root: number;
  readonly type: number;
  readonly op: number;
  /** Elements by rank. Only an alltoall has the second. */
  readonly counts: ArrayLike<number> | undefined;
  readonly recv_counts: ArrayLike<number> | undefined;
  /** Only the root of a gather or scatter has the `counts`. */
  readonly has_root_counts: boolean;
  /** Where the blocks begin, in elements. Only an alltoall has the second. */
  readonly displacements: ArrayLike<number> | undefined;
  readonly recv_displacements: ArrayLike<number> | undefined;
}

/** Checks the sizes, chooses an algorithm and adds its steps. */
export type Planner = (plan: Plan, call: Call) => Choice;

/** A call, ready to run. */
export interface Prepared {
  readonly call: Call;
  readonly plan: Plan;
  readonly signature: Int32Array;
}

export const has_lists = (call: Call): boolean =>
  call.has_root_counts ||
  (call.counts ?? call.recv_counts ?? call.displacements ?? call.recv_displacements) !== undefined;

/** For calls without lists. */
export function is_alike(a: Call, b: Call): boolean {
  return (
    a.name === b.name &&
    a.send_bytes === b.send_bytes &&
    a.recv_bytes === b.recv_bytes &&
    a.algorithm === b.algorithm &&
    a.overlap === b.overlap &&
    a.unit === b.unit &&
    a.item_size === b.item_size &&
    a.exclusive === b.exclusive &&
    a.root === b.root &&
    a.type === b.type &&
    a.op === b.op
  );
}
