// What a thread and its offload thread say to each other. Data goes over a message port, which
// both read without their event loops; a doorbell tells each that there is something to read.
import type { MessagePort } from "node:worker_threads";
import type { JobSpec } from "../run/executor.ts";
import type { Fault } from "../run/machine.ts";
import type { Program } from "../run/plan.ts";

export const Stage = { starting: 0, running: 1, ended: 2 } as const;
/** The words that both threads see. */
export const Control = {
  stage: 0,
  /** Counts commands; the offload thread sleeps on it. */
  commands: 1,
  /** Set while a doorbell message is on its way to the owner. */
  has_rung: 2,
  words: 3,
} as const;

export interface WorkerData {
  thread: number;
  control: Int32Array;
  port: MessagePort;
  /** Handles from `share`. */
  device: unknown;
  barriers: unknown;
  doorbell: unknown;
}

export type ProgramData = Pick<Program, "root" | "slots" | "borrowed">;

export interface Submit {
  kind: "submit";
  spec: JobSpec;
  /** Names the program for later jobs; 0 if there will be none. */
  program_id: number;
  program: ProgramData | undefined;
  /** The application variables. One that an earlier job still has comes without a value. */
  variables: { id: number; value?: unknown }[];
  /** A packed `Twin` for each team of its collectives. */
  twins: unknown;
  unused_programs: number[];
  unused_variables: number[];
}

export type Command =
  Submit | { kind: "cancel" | "resume" | "close"; id: number } | { kind: "stop" };

export interface Report {
  /** 0 if the thread could not start. */
  job: number;
  fault: Fault | null;
  /** The application variables that may have changed, by their place in the job. */
  values: [at: number, value: unknown][];
}
