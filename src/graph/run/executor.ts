// Runs jobs in this thread: each at once, or in its turn on a stream.
import * as lci from "../../index.ts";
import type { Variable } from "../variable.ts";
import { cancelled, type Fault, Machine } from "./machine.ts";
import type { Program } from "./plan.ts";

const JOBS_PER_ROUND = 64;

/** Names a stream to whichever thread runs it. */
export interface StreamId {
  id: number;
  /** Shared, so that a pause holds from the moment that it is asked for. */
  paused: Int32Array;
}

export interface JobSpec {
  id: number;
  stream: StreamId | undefined;
  timeout: number | undefined;
  is_cancellable: boolean;
  is_cancelled: boolean;
  twins?: Machine["twins"];
}

export type OnEnd = (fault: Fault | null) => void;

/** Where jobs run: this thread, or its offload thread. */
export interface Runner<P extends Program = Program> {
  submit(spec: JobSpec, program: P, variables: Variable[], on_end: OnEnd): void;
  cancel(job: number): void;
  resume(stream: number): void;
  /** Cancels all that is left on a stream, and forgets it. */
  close(stream: number): void;
  /** Whether a job needs this thread's event loop in order to end. */
  awaits_promise(job: number): boolean;
}

interface Job {
  spec: JobSpec;
  program: Program;
  variables: Variable[];
  on_end: OnEnd;
  machine: Machine | null;
  /** Why it must not start. */
  refusal: lci.LciError | null;
}

interface StreamQueue {
  readonly paused: Int32Array;
  readonly jobs: lci.idiom.Deque<Job>;
  /** It is running a job, or is about to. */
  is_busy: boolean;
  is_dead: boolean;
}

export class Executor implements Runner {
  /** Jobs and streams that need progress. */
  active = 0;
  readonly #jobs = new Map<number, Job>();
  readonly #streams = new Map<number, StreamQueue>();

  submit(spec: JobSpec, program: Program, variables: Variable[], on_end: OnEnd): void {
    const refusal = spec.is_cancelled ? cancelled("it was cancelled") : null;
    const job: Job = { spec, program, variables, on_end, machine: null, refusal };
    this.#jobs.set(spec.id, job);
    if (spec.stream === undefined) {
      this.#start(job, () => {});
      return;
    }
    const { id, paused } = spec.stream;
    const known = this.#streams.get(id);
    const stream = known ?? { paused, jobs: new lci.idiom.Deque(), is_busy: false, is_dead: false };
    this.#streams.set(id, stream);
    stream.jobs.push(job);
    this.#advance(stream);
  }

  cancel(id: number, cause = cancelled("it was cancelled")): void {
    const job = this.#jobs.get(id);
    if (job === undefined) return;
    job.refusal ??= cause;
    job.machine?.cancel(cause);
  }

  resume(id: number): void {
    const stream = this.#streams.get(id);
    if (stream !== undefined) this.#advance(stream);
  }

  close(id: number, cause = cancelled("the stream was freed first")): void {
    const stream = this.#streams.get(id);
    if (stream === undefined) return;
    this.#streams.delete(id);
    stream.is_dead = true;
    for (const { spec } of this.#jobs.values())
      if (spec.stream?.id === id) this.cancel(spec.id, cause);
    this.#advance(stream);
  }

  awaits_promise(id: number): boolean {
    return (this.#jobs.get(id)?.machine?.promises ?? 0) > 0;
  }

  cancel_all(cause: lci.LciError): void {
    for (const id of this.#streams.keys()) this.close(id, cause);
    for (const id of this.#jobs.keys()) this.cancel(id, cause);
  }

  #start(job: Job, then: OnEnd): void {
    const { program } = job;
    const { id, timeout, is_cancellable } = job.spec;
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
      job.machine.twins = job.spec.twins;
      const expire = () =>
        this.cancel(id, new lci.LciError("LCI_TIMEOUT", `its ${timeout} ms ran out`));
      if (timeout !== undefined) disarm = lci.idiom.arm({ timeout }, expire);
    } catch (cause) {
      end({ node: -1, args: {}, cause });
      return;
    }
    job.machine.start(job.variables, is_cancellable, end);
  }

  /** Jobs that end at once are taken in a loop, so that a long stream needs no deep stack. */
  #advance(stream: StreamQueue): void {
    for (let count = 0; !stream.is_busy && stream.jobs.length > 0; count++) {
      if (!stream.is_dead && Atomics.load(stream.paused, 0) !== 0) return;
      stream.is_busy = true;
      if (count >= JOBS_PER_ROUND && !stream.is_dead) {
        this.active++;
        lci.idiom.defer(() => {
          this.active--;
          stream.is_busy = false;
          this.#advance(stream);
        });
        return;
      }
      const job = stream.jobs.shift();
      if (stream.is_dead) job.refusal ??= cancelled("an earlier operation of the stream failed");
      let is_starting = true;
      this.#start(job, (fault) => {
        stream.is_dead ||= fault !== null;
        stream.is_busy = false;
        if (!is_starting) this.#advance(stream);
      });
      is_starting = false;
    }
  }
}
