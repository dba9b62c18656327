// Runs jobs in this thread: each at once, or in its turn on a stream.
import * as lci from "../../index.ts";
import type { Variable } from "../variable.ts";
import { cancelled, type Fault, Machine } from "./machine.ts";
import type { Program } from "./plan.ts";
import { later, set_alarm } from "./thread_state.ts";

const JOBS_PER_ROUND = 64;

/** Names a stream to whichever thread runs it. */
export interface LaneName {
  id: number;
  /** Shared, so that a pause holds from the moment that it is asked for. */
  paused: Int32Array;
}

export interface Order {
  id: number;
  lane: LaneName | undefined;
  timeout: number | undefined;
  is_cancellable: boolean;
  is_cancelled: boolean;
}

export type OnEnd = (fault: Fault | null) => void;

/** Where jobs run: this thread, or its offload thread. */
export interface Site<P extends Program = Program> {
  submit(order: Order, program: P, variables: Variable[], on_end: OnEnd): void;
  cancel(job: number): void;
  resume(lane: number): void;
  /** Cancels all that is left on a stream, and forgets it. */
  close(lane: number): void;
  /** Whether a job needs this thread's event loop in order to end. */
  awaits_promise(job: number): boolean;
}

interface Job {
  order: Order;
  program: Program;
  variables: Variable[];
  on_end: OnEnd;
  machine: Machine | null;
  /** Why it must not start. */
  refusal: lci.LciError | null;
  next: Job | null;
}

class Lane {
  readonly paused: Int32Array;
  first: Job | null = null;
  last: Job | null = null;
  /** It is running a job, or is about to. */
  is_busy = false;
  is_dead = false;

  constructor(paused: Int32Array) {
    this.paused = paused;
  }
}

export class Executor implements Site {
  /** Jobs and streams that need progress. */
  active = 0;
  readonly #jobs = new Map<number, Job>();
  readonly #lanes = new Map<number, Lane>();

  submit(order: Order, program: Program, variables: Variable[], on_end: OnEnd): void {
    const refusal = order.is_cancelled ? cancelled("it was cancelled") : null;
    const job: Job = { order, program, variables, on_end, machine: null, refusal, next: null };
    this.#jobs.set(order.id, job);
    if (order.lane === undefined) {
      this.#start(job, () => {});
      return;
    }
    const lane = this.#lanes.get(order.lane.id) ?? new Lane(order.lane.paused);
    this.#lanes.set(order.lane.id, lane);
    if (lane.last === null) lane.first = job;
    else lane.last.next = job;
    lane.last = job;
    this.#advance(lane);
  }

  cancel(id: number, cause = cancelled("it was cancelled")): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    job.refusal ??= cause;
    job.machine?.cancel(cause);
  }

  resume(id: number): void {
    const lane = this.#lanes.get(id);
    if (lane !== undefined) this.#advance(lane);
  }

  close(id: number, cause = cancelled("the stream was freed first")): void {
    const lane = this.#lanes.get(id);
    if (lane === undefined) return;
    this.#lanes.delete(id);
    lane.is_dead = true;
    for (const { order } of this.#jobs.values())
      if (order.lane?.id === id) this.cancel(order.id, cause);
    this.#advance(lane);
  }

  awaits_promise(id: number): boolean {
    return (this.#jobs.get(id)?.machine?.promises ?? 0) > 0;
  }

  cancel_all(cause: lci.LciError): void {
    for (const id of this.#lanes.keys()) this.close(id, cause);
    for (const id of this.#jobs.keys()) this.cancel(id, cause);
  }

  #start(job: Job, then: OnEnd): void {
    const { program } = job;
    const { id, timeout, is_cancellable } = job.order;
    let disarm: (() => void) | undefined;
    const end = (fault: Fault | null) => {
      disarm?.();
      this.active--;
      this.#jobs.delete(id);
      job.on_end(fault);
      then(fault);
    };
    this.active++;
    try {
      if (job.refusal !== null) throw job.refusal;
      job.machine = program.spare ?? new Machine(program);
      program.spare = undefined;
      const expire = () =>
        this.cancel(id, new lci.LciError("LCI_TIMEOUT", `its ${timeout} ms ran out`));
      if (timeout !== undefined) disarm = set_alarm(timeout, expire);
    } catch (cause) {
      end({ node: -1, args: {}, cause });
      return;
    }
    job.machine.start(job.variables, is_cancellable, end);
  }

  /** Jobs that end at once are taken in a loop, so that a long stream needs no deep stack. */
  #advance(lane: Lane): void {
    for (let count = 0; !lane.is_busy && lane.first !== null; count++) {
      if (!lane.is_dead && Atomics.load(lane.paused, 0) !== 0) return;
      lane.is_busy = true;
      if (count >= JOBS_PER_ROUND && !lane.is_dead) {
        this.active++;
        later(() => {
          this.active--;
          lane.is_busy = false;
          this.#advance(lane);
        });
        return;
      }
      const job = lane.first;
      lane.first = job.next;
      if (lane.first === null) lane.last = null;
      if (lane.is_dead) job.refusal ??= cancelled("an earlier operation of the stream failed");
      let is_starting = true;
      this.#start(job, (fault) => {
        lane.is_dead ||= fault !== null;
        lane.is_busy = false;
        if (!is_starting) this.#advance(lane);
      });
      is_starting = false;
    }
  }
}
