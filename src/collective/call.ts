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
  /** The bytes of an element. */
  readonly unit: number;
  /** These three are -1 where the collective has none. */
  readonly root: number;
  readonly type: number;
  readonly op: number;
  /** Elements by rank. Only an alltoall has the second. */
  readonly counts: ArrayLike<number> | undefined;
  readonly recv_counts: ArrayLike<number> | undefined;
}

/** Checks the sizes, chooses an algorithm and adds its steps. */
export type Planner = (plan: Plan, call: Call) => Choice;

/** A call, ready to run. */
export interface Prepared {
  readonly call: Call;
  readonly plan: Plan;
  readonly signature: Int32Array;
}

/** For calls without counts. */
export function is_alike(a: Call, b: Call): boolean {
  return (
    a.name === b.name &&
    a.send_bytes === b.send_bytes &&
    a.recv_bytes === b.recv_bytes &&
    a.algorithm === b.algorithm &&
    a.overlap === b.overlap &&
    a.unit === b.unit &&
    a.root === b.root &&
    a.type === b.type &&
    a.op === b.op
  );
}
