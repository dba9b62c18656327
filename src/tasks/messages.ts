// All that workers say to each other. Between any two, messages arrive in the order sent.
import type { LimitCode } from "./future.ts";
import type { PackedValue, Thrown } from "./packed_value.ts";

export const Kind = {
  /** To worker 0: I have called `run_tasks`, or loaded the pool's module. */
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
  /** From a pool's worker 0: this worker now has that place. */
  member: 9,
  /** The job with this ticket has reached its limit. */
  abort: 10,
  /** This scope is cancelled; or it has ended, and may be forgotten. */
  cancel: 11,
  /** Send me the value of this ref. */
  fetch: 12,
  value: 13,
  /** Drop the value of this ref, or your copy. */
  free: 14,
} as const;

type K = typeof Kind;

/** What a worker passes up the tree when it leaves a scope; see `Branch`. */
export interface Report {
  has_escaping: boolean;
  dead_worker: number | undefined;
  failure: Thrown | undefined;
}

/** What a pool's worker found in its module. */
export interface Hello {
  tasks: [name: string, max_retries: number][];
  failure?: Thrown;
}

export type JobMessage = [
  kind: K["job"],
  ticket: number,
  scope: number,
  flags: number,
  name: string,
  args: PackedValue[],
  actor?: string,
  cancel_scopes?: readonly number[],
  retries?: number,
  trace_id?: string,
];

export type Answer =
  | [
      kind: K["result"],
      ticket: number,
      has_escaping: boolean,
      value: PackedValue,
      is_quick: boolean,
    ]
  | [kind: K["failure"], ticket: number, has_escaping: boolean, error: Thrown];

export type Message =
  | [kind: K["hello"], hello: Hello | undefined]
  | [kind: K["stop"]]
  | JobMessage
  | Answer
  | [kind: K["steal"], wants_jobs: boolean]
  | [kind: K["join"], scope: number]
  | [kind: K["leave"], scope: number, report: Report]
  | [kind: K["lost"], worker: number]
  | [kind: K["member"], worker: number, place: number]
  | [kind: K["abort"], ticket: number, code: LimitCode]
  | [kind: K["cancel"], scope: number, code: LimitCode | undefined]
  | [kind: K["fetch"], key: string]
  | [kind: K["value"], key: string, exists: boolean, value: PackedValue]
  | [kind: K["free"], key: string];
