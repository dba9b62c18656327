// All that workers say to each other. Between any two, messages arrive in the order sent.
import type { PackedValue, Thrown } from "./packed_value.ts";

export const Kind = {
  /** To worker 0: I have called `run_tasks`. */
  hello: 0,
  /** From worker 0: everything has ended. */
  stop: 1,
  /** Run this, and answer with the ticket. */
  job: 2,
  result: 3,
  failure: 4,
  /** Send me jobs when you have some to spare; or no longer. */
  steal: 5,
  /** Keep the scope open until I leave it. */
  join: 6,
  leave: 7,
  /** This worker is gone, and I have told you all that follows from it. */
  lost: 8,
} as const;

type K = typeof Kind;

/** What a worker passes up the tree when it leaves a scope; see `Branch`. */
export interface Report {
  has_escaping: boolean;
  dead_worker: number | undefined;
  failure: Thrown | undefined;
}

export type Message =
  | [kind: K["hello"]]
  | [kind: K["stop"]]
  | [
      kind: K["job"],
      ticket: number,
      scope: number,
      pinned: boolean,
      name: string,
      args: PackedValue[],
    ]
  | [kind: K["result"], ticket: number, has_escaping: boolean, value: PackedValue]
  | [kind: K["failure"], ticket: number, has_escaping: boolean, error: Thrown]
  | [kind: K["steal"], wants_jobs: boolean]
  | [kind: K["join"], scope: number]
  | [kind: K["leave"], scope: number, report: Report]
  | [kind: K["lost"], worker: number];
