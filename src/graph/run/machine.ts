// Runs a program: a queue of steps that are ready, and no recursion from one step to the next.
import * as lci from "../../index.ts";
import { close_file, is_open } from "../open_file.ts";
import { type OpenFile, substitute, Variable } from "../variable.ts";
import { OperationStep } from "./operation_step.ts";
import { type Program, Slot } from "./plan.ts";
import { type Edge, Scope, type Step } from "./steps.ts";

/** The work between two rounds of progress, in the cost of steps. It lets endless loops be stopped. */
const BUDGET = 512;

/** Why a run ended early. `node` is -1 if no node is to blame. */
export interface Fault {
  node: number;
  args: Record<string, unknown>;
  cause: unknown;
}

/** Stands in an offload thread for a team of its owner. */
export interface Twin {
  team: lci.Team;
  /** Which of that team's twins it is. */
  twin: number;
  /** Shared with the owner: how many collectives the run has begun on it, unless that is known beforehand. */
  begun: Float64Array | undefined;
}

export class Machine {
  readonly program: Program;
  readonly cells: Variable[] = [];
  readonly operations: OperationStep[] = [];
  readonly ready = new lci.idiom.Deque<Step>();
  /** Operations that have started and not ended, and those among them that wait for a promise. */
  in_flight = 0;
  promises = 0;
  fault: Fault | null = null;
  is_cancelled = false;
  /** For the operations of a run that may be cancelled. */
  signal: AbortSignal | undefined;
  /** In an offload thread, by the ids of the owner's teams. */
  twins: ReadonlyMap<number, Twin> | undefined;
  #controller: AbortController | undefined;
  readonly #root: Scope;
  readonly #locals: Variable[] = [];
  #is_draining = false;
  #is_paused = false;
  #files: OpenFile[] = [];
  #on_end: ((fault: Fault | null) => void) | null = null;
  readonly #value_of = (part: object) => (part instanceof Slot ? this.resolve(part) : part);
  readonly #go_on = () => {
    this.#is_paused = false;
    this.drain();
  };

  constructor(program: Program) {
    this.program = program;
    for (const [slot, { name, type, is_borrowed }] of program.slots.entries()) {
      if (is_borrowed) continue;
      this.cells[slot] = new Variable(name, type);
      this.#locals.push(this.cells[slot]);
    }
    this.#root = new Scope(this, program.root, null, (scope, node) => {
      const step = new OperationStep(scope, node);
      this.operations.push(step);
      return step;
    });
  }

  start(
    borrowed: Variable[],
    is_cancellable: boolean,
    on_end: (fault: Fault | null) => void,
  ): void {
    for (const [at, slot] of this.program.borrowed.entries()) this.cells[slot] = borrowed[at];
    this.#controller = is_cancellable ? new AbortController() : undefined;
    this.signal = this.#controller?.signal;
    this.#on_end = on_end;
    try {
      this.#root.enter();
    } catch (cause) {
      this.fault = { node: -1, args: {}, cause };
    }
    this.drain();
  }

  /** An argument with its slots filled in. */
  resolve(value: unknown): unknown {
    if (!(value instanceof Slot)) return substitute(value, this.#value_of);
    const cell = this.cells[value.index];
    if (value.use === "value") return cell.value;
    return value.use === "storage" ? cell._array : cell;
  }

  /** Has the file closed when the run ends, unless the application holds it by then. */
  own_file(file: OpenFile): void {
    this.#files = [...this.#files.filter(is_open), file];
  }

  /** A step that is started again while it runs does so afterwards. */
  trigger(step: Step): void {
    step.scope.active++;
    if (step.owed++ === 0) this.ready.push(step);
  }

  /** Edges count their tokens, so that a branch that runs ahead in a loop is not mistaken for another. */
  follow(edges: Edge[]): void {
    for (let at = 0; at < edges.length; at++) {
      const edge = edges[at];
      const step = edge.to;
      if (step.inputs.length === 1) this.trigger(step);
      else if (++edge.tokens === step.round + 1) step.have++;
      while (step.have >= step.node.need) {
        this.trigger(step);
        step.round++;
        step.have = 0;
        for (const input of step.inputs) if (input.tokens > step.round) step.have++;
      }
    }
  }

  finish(step: Step): void {
    if (step.passes_on) this.follow(step.next);
    if (--step.owed > 0) this.ready.push(step);
    if (--step.scope.active === 0) step.scope.owner?.on_scope_end();
  }

  fail(step: Step, cause: unknown): void {
    this.fault ??= { node: step.node.id, args: step.late_values(), cause };
  }

  /** Nothing new starts, and what runs is withdrawn where it can be. */
  cancel(cause: lci.LciError): void {
    if (this.#on_end === null || this.is_cancelled) return;
    this.fault ??= { node: -1, args: {}, cause };
    this.is_cancelled = true;
    this.#controller?.abort();
    for (const step of this.operations) step.withdraw();
    this.drain();
  }

  drain(): void {
    if (this.#is_draining || (this.#is_paused && this.fault === null)) return;
    this.#is_draining = true;
    let budget = BUDGET;
    while (this.ready.length > 0 && this.fault === null && budget > 0) {
      const step = this.ready.shift();
      budget -= step.cost;
      try {
        if (step.begin()) this.finish(step);
      } catch (cause) {
        this.fail(step, cause);
      }
    }
    this.#is_draining = false;
    if (this.ready.length > 0 && this.fault === null) {
      this.#is_paused = true;
      lci.idiom.defer(this.#go_on);
    } else if (this.in_flight === 0) {
      this.#end();
    }
  }

  #end(): void {
    const on_end = this.#on_end;
    if (on_end === null) return;
    this.#on_end = null;
    for (const file of this.#files) {
      const is_kept = this.program.borrowed.some((slot) => this.cells[slot]._held === file);
      try {
        if (is_open(file) && !is_kept) close_file("closing", file);
      } catch (cause) {
        this.fault ??= { node: -1, args: {}, cause };
      }
    }
    this.#files.length = 0;
    for (const cell of this.#locals) cell._clear();
    if (this.fault === null) this.program.spare = this;
    on_end(this.fault);
  }
}

export function cancelled(why: string): lci.LciError {
  return new lci.LciError("LCI_CANCELLED", why);
}
