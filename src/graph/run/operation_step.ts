// Runs a deferred operation or a callback as a node of a graph.
import * as lci from "../../index.ts";
import type { AnyBuilder } from "../define/model.ts";
import { RESULT_ARGUMENT } from "../define/tokens.ts";
import { type OpenFile, show, type Variable } from "../variable.ts";
import { Context, invoke } from "./callbacks.ts";
import type { PlanNode } from "./plan.ts";
import { type Scope, Step } from "./steps.ts";
import { NodeHandler, thread_state } from "./thread_state.ts";

const CHEAP = /^(post_|calculate$|assign$)/;
const COSTLY = 64;

type Setters = Record<string, (value: unknown) => unknown>;

export function is_status(value: unknown): value is lci.Status {
  return typeof (value as lci.Status | undefined)?.is_posted === "function";
}

/** The part of a result that goes into a variable. */
function part_of(result: unknown, field: string, cell: Variable): unknown {
  if (field !== "") {
    if (field in Object(result)) return (result as Record<string, unknown>)[field];
    throw lci.idiom.invalid("into", `the result ${show(result)} has no field "${field}"`);
  }
  if (!is_status(result) || cell.type === "value") return result;
  return cell.type === "buffer" ? result.buffer : (result.value ?? result.size);
}

export class OperationStep extends Step {
  readonly #builder: AnyBuilder & Setters;
  readonly #late: { setter: Setters[string]; template: unknown; value: unknown }[];
  readonly #has_comp: boolean;
  readonly #takes_signal: boolean;
  #signal: AbortSignal | undefined;
  #context: Context | undefined;
  #is_in_flight = false;
  #posted: lci.Status | null = null;
  #promise: PromiseLike<unknown> | null = null;

  constructor(scope: Scope, node: PlanNode) {
    super(scope, node);
    const { operation, args, late } = node;
    const builder = this.machine.program.builder_for(node) as AnyBuilder & Setters;
    const set = (key: string, value: unknown) => key in args && builder[key](value);
    this.#builder = builder;
    this.#late = late.map((key) => ({
      setter: builder[key],
      template: args[key],
      value: undefined,
    }));
    this.#has_comp = "comp" in args || operation === "callback";
    // A receive is withdrawn by `cancel`, which costs nothing until then.
    this.#takes_signal = "signal" in args && operation !== "post_recv";
    this.cost = CHEAP.test(operation) ? 1 : COSTLY;
    if (args.device === undefined && args.runtime === undefined)
      set("device", thread_state().device);
    if (!this.#has_comp) return;
    const listener = new NodeHandler((status) => this.#complete(status));
    set("comp", listener);
    set("allow_retry", false);
    // Once a run has ended its thread may go and compute, so peers must need nothing more from it.
    if (args.comp_semantic === "memory") set("comp_semantic", "sent");
    set("allow_posted", true);
    set("allow_done", true);
    if (operation === "callback") this.#context = new Context(scope, listener);
  }

  override late_values(): Record<string, unknown> {
    return Object.fromEntries(this.node.late.map((key, at) => [key, this.#late[at].value]));
  }

  override begin(): boolean {
    const { machine } = this;
    const late = this.#late;
    for (let at = 0; at < late.length; at++) {
      late[at].value = machine.resolve(late[at].template);
      late[at].setter.call(this.#builder, late[at].value);
    }
    if (this.#takes_signal && this.#signal !== machine.signal) this.#pass_signal(machine.signal);
    machine.in_flight++;
    this.#is_in_flight = true;
    this.#attempt();
    return false;
  }

  #pass_signal(signal: AbortSignal | undefined): void {
    const own = this.node.args.signal as AbortSignal | undefined;
    this.#signal = signal;
    this.#builder.signal(own && signal ? AbortSignal.any([own, signal]) : (own ?? signal));
  }

  #attempt(): void {
    try {
      const result =
        this.#context === undefined ? this.#builder() : invoke(this.#builder, this.#context);
      if (is_status(result) && result.is_retry()) {
        this.#retry();
        return;
      }
      if (this.next_at_start.length > 0) this.machine.follow(this.next_at_start);
      this.#take(result);
    } catch (cause) {
      this.#fail(cause);
    }
  }

  #retry(): void {
    lci.idiom.defer(() => (this.machine.fault === null ? this.#attempt() : this.#leave()));
  }

  /** Deals with what an operation answered, which may be that it is not over. */
  #take(result: unknown): void {
    if (result === undefined) {
      this.#complete(result);
    } else if (is_status(result) && result.is_posted() && this.#will_be_signalled()) {
      if (this.#is_in_flight) this.#posted = result;
    } else if (typeof (result as PromiseLike<unknown> | null)?.then === "function") {
      this.#await(result as PromiseLike<unknown>);
    } else {
      this.#complete(result);
    }
    if (this.machine.is_cancelled) this.withdraw();
  }

  /** A callback may also return the answer of a post that ends elsewhere. */
  #will_be_signalled(): boolean {
    return this.#context === undefined ? this.#has_comp : this.#context.has_given_comp;
  }

  #await(promise: PromiseLike<unknown>): void {
    this.#promise = promise;
    this.machine.promises++;
    const is_awaited = () => this.#promise === promise && this.#stop_awaiting();
    Promise.resolve(promise)
      .then(
        (value) =>
          is_awaited() &&
          (is_status(value) && value.is_retry() ? this.#retry() : this.#take(value)),
        (cause) => is_awaited() && this.#fail(cause),
      )
      .catch((cause) => this.#fail(cause));
  }

  #stop_awaiting(): boolean {
    if (this.#promise === null) return false;
    this.#promise = null;
    this.machine.promises--;
    return true;
  }

  /** For a run that is cancelled. A promise cannot be, so it is left behind. */
  withdraw(): void {
    if (this.#posted !== null) lci.cancel(this.#posted);
    else if (this.#promise !== null) this.#leave();
  }

  #complete(result: unknown): void {
    if (!this.#is_in_flight) return;
    const { machine, node } = this;
    try {
      if (is_status(result) && result.is_error()) throw result.error;
      for (let at = 0; at < node.into.length; at++) {
        const cell = machine.cells[node.into[at][1]];
        cell._set("into", part_of(result, node.into[at][0], cell));
      }
      if (node.operation === "file_open" || node.operation === "file_open_all")
        machine.own_file(
          (machine.resolve(node.args[RESULT_ARGUMENT]) as Variable).value as OpenFile,
        );
    } catch (cause) {
      this.#fail(cause);
      return;
    }
    machine.finish(this);
    this.#leave();
  }

  #fail(cause: unknown): void {
    this.machine.fail(this, cause);
    this.#leave();
  }

  #leave(): void {
    if (this.#is_in_flight) this.machine.in_flight--;
    this.#is_in_flight = false;
    this.#posted = null;
    this.#stop_awaiting();
    this.machine.drain();
  }
}
