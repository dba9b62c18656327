// Runs a deferred operation or a callback as a node of a graph.
import * as lci from "../../index.ts";
import { limit_error } from "../../layer/errors.ts";
import { start_node, traits_of } from "../../layer/operation.ts";
import { GRACE } from "../../layer/peers.ts";
import { is_team, reserve_turns } from "../../layer/turns.ts";
import { Waiter } from "../../layer/waiter.ts";
import type { AnyBuilder } from "../define/model.ts";
import { ends_into_comp, is_collective, RESULT_ARGUMENT } from "../define/tokens.ts";
import { type OpenFile, show, type Variable } from "../variable.ts";
import { Context, invoke } from "./callbacks.ts";
import type { PlanNode } from "./plan.ts";
import { type Scope, Step } from "./steps.ts";
import { NodeHandler, thread_state } from "./thread_state.ts";

const CHEAP = /^(post_|sendrecv$|calculate$|assign$)/;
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
  /** Set for an operation of a layer that waits. */
  readonly #traits: ReturnType<typeof traits_of>;
  readonly #is_collective: boolean;
  #signal: AbortSignal | undefined;
  #context: Context | undefined;
  #is_in_flight = false;
  #posted: lci.Status | null = null;
  #promise: PromiseLike<unknown> | null = null;
  #waiter: Waiter<unknown> | null = null;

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
    this.#has_comp = ends_into_comp(args);
    this.#traits = traits_of(builder);
    this.#is_collective = is_collective(node);
    // A receive is withdrawn by `cancel`, which costs nothing until then.
    this.#takes_signal = "signal" in args && operation !== "post_recv";
    this.cost = CHEAP.test(operation) ? 1 : COSTLY;
    if (args.device === undefined && args.runtime === undefined)
      set("device", thread_state().device);
    if (operation === "callback")
      this.#context = new Context(scope, (status) => this.#complete(status));
    if (!this.#has_comp) return;
    set("comp", new NodeHandler((status) => this.#complete(status)));
    set("allow_retry", false);
    // Once a run has ended its thread may go and compute, so peers must need nothing more from it.
    if (args.comp_semantic === "memory") set("comp_semantic", "sent");
    set("allow_posted", true);
    set("allow_done", true);
  }

  override late_values(): Record<string, unknown> {
    return Object.fromEntries(this.node.late.map((key, at) => [key, this.#late[at].value]));
  }

  override begin(): boolean {
    const { machine } = this;
    const late = this.#late;
    const team = this.#is_collective ? this.#team() : undefined;
    const release_turns = this.#reserve_turns(team);
    try {
      for (let at = 0; at < late.length; at++) {
        late[at].value = machine.resolve(late[at].template);
        late[at].setter.call(this.#builder, late[at].value);
      }
    } catch (error) {
      release_turns?.();
      throw error;
    }
    if (team !== undefined) this.#builder.team(team);
    if (this.#takes_signal && this.#signal !== machine.signal) this.#pass_signal(machine.signal);
    machine.in_flight++;
    this.#is_in_flight = true;
    this.#attempt(release_turns);
    return false;
  }

  #team(): lci.Team | undefined {
    const { machine } = this;
    const state = thread_state();
    const given = machine.resolve(this.node.args.team);
    // The symmetric heap has a team of its own for all ranks.
    if (given === undefined && this.#traits?.is_ordered) return undefined;
    state.default_team ??= lci.get_default_team();
    const team = given ?? state.default_team;
    if (!is_team(team))
      throw lci.idiom.invalid(this.node.operation, `team is ${show(team)}; it must be a team`);
    const twin = machine.twins?.get(team.get_attr_id());
    if (twin?.begun) twin.begun[0]++;
    return twin?.team ?? team;
  }

  /** For a collective that fails here before it has begun, as on a variable that holds nothing. */
  #reserve_turns(team: lci.Team | undefined): (() => void) | undefined {
    const reserve = this.#traits?.reserve_turns;
    return reserve ? reserve({ team }) : team && reserve_turns(team, 1, thread_state().device);
  }

  #pass_signal(signal: AbortSignal | undefined): void {
    const own = this.node.args.signal as AbortSignal | undefined;
    this.#signal = signal;
    this.#builder.signal(own && signal ? AbortSignal.any([own, signal]) : (own ?? signal));
  }

  #call(): unknown {
    if (this.#context !== undefined) return invoke(this.#builder, this.#context);
    return this.#traits && !this.#has_comp ? start_node(this.#builder) : this.#builder();
  }

  #attempt(release_turns?: () => void): void {
    try {
      const result = this.#call();
      if (is_status(result) && result.is_retry()) {
        this.#retry();
        return;
      }
      if (this.next_at_start.length > 0) this.machine.follow(this.next_at_start);
      this.#take(result);
    } catch (cause) {
      release_turns?.();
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
    } else if (result instanceof Waiter) {
      this.#wait_for(result);
    } else if (
      is_status(result) &&
      result.is_posted() &&
      (this.#has_comp || this.#context?.given_comp)
    ) {
      this.#wait_for_post(result);
    } else if (typeof (result as PromiseLike<unknown> | null)?.then === "function") {
      this.#await(result as PromiseLike<unknown>);
    } else {
      this.#complete(result);
    }
    if (this.machine.is_cancelled) this.withdraw();
  }

  #wait_for(waiter: Waiter<unknown>): void {
    const end = () =>
      waiter.has_failed ? this.#fail(waiter.outcome) : this.#complete(waiter.outcome);
    this.#waiter = waiter;
    if (waiter.is_over) end();
    else waiter.on_end(() => lci.idiom.defer(end));
  }

  #wait_for_post(posted: lci.Status): void {
    if (!this.#is_in_flight) return;
    this.#posted = posted;
    const comp = this.#context?.given_comp;
    // A callback may return a post that ends elsewhere. If it has ended here, its signal comes first.
    if (comp && !lci.idiom.may_signal(posted, comp))
      lci.idiom.defer(() => this.#posted === posted && this.#complete(posted));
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

  /** For a run that is cancelled. What a callback waits for may not be cancellable, and is left behind. */
  withdraw(): void {
    const posted = this.#posted;
    if (this.#promise !== null) this.#leave();
    else if (this.#waiter !== null && this.#signal === undefined)
      this.#waiter.give_up(limit_error(this.node.operation, "LCI_CANCELLED"));
    else if (posted !== null && !lci.cancel(posted) && this.#context !== undefined)
      lci.idiom.arm(GRACE, () => this.#posted === posted && this.#leave());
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
    this.#posted = this.#waiter = null;
    this.#stop_awaiting();
    this.machine.drain();
  }
}
