// The nodes of a running graph, operations aside.
import type { Machine } from "./machine.ts";
import type { PlanBlock, PlanNode } from "./plan.ts";

export interface Edge {
  readonly to: Step;
  tokens: number;
}

type MakeOperation = (scope: Scope, node: PlanNode) => Step;

/** By itself a join or a no-op. */
export class Step {
  readonly scope: Scope;
  readonly machine: Machine;
  readonly node: PlanNode;
  readonly inputs: Edge[] = [];
  readonly next: Edge[] = [];
  readonly next_at_start: Edge[] = [];
  /** How often its dependencies have been met, and how many are met towards the next time. */
  round = 0;
  have = 0;
  /** How often it must still run, the present time included. */
  owed = 0;
  cost = 1;
  passes_on = true;

  constructor(scope: Scope, node: PlanNode) {
    this.scope = scope;
    this.machine = scope.machine;
    this.node = node;
  }

  /** True if it has ended already. If not, it calls the machine's `finish` later. */
  begin(): boolean {
    return true;
  }

  late_values(): Record<string, unknown> {
    return {};
  }

  protected is_true(): boolean {
    const { condition } = this.node;
    return condition < 0 || Boolean(this.machine.cells[condition]._get());
  }
}

class GotoStep extends Step {
  override begin(): boolean {
    this.passes_on = !this.is_true();
    if (!this.passes_on) this.machine.trigger(this.scope.steps[this.node.target]);
    return true;
  }
}

/** A sub-graph, an if or a while. */
class CallStep extends Step {
  readonly #scopes: (Scope | null)[];

  constructor(scope: Scope, node: PlanNode, make_operation: MakeOperation) {
    super(scope, node);
    this.#scopes = node.blocks.map(
      (block) => block && new Scope(this.machine, block, this, make_operation),
    );
  }

  override begin(): boolean {
    const scope = this.#scopes[this.is_true() ? 0 : 1];
    if (!scope) return true;
    scope.enter();
    if (scope.active === 0) this.on_scope_end();
    return false;
  }

  on_scope_end(): void {
    if (this.node.kind === "while") this.machine.ready.push(this);
    else this.machine.finish(this);
  }
}

/** One graph within a run. It has ended when none of its steps is active. */
export class Scope {
  readonly machine: Machine;
  readonly block: PlanBlock;
  readonly owner: CallStep | null;
  readonly steps: Step[];
  active = 0;
  readonly #roots: Step[];
  readonly #joins: Step[];

  constructor(
    machine: Machine,
    block: PlanBlock,
    owner: CallStep | null,
    make_operation: MakeOperation,
  ) {
    this.machine = machine;
    this.block = block;
    this.owner = owner;
    this.steps = block.nodes.map((node) => {
      if (node.kind === "operation") return make_operation(this, node);
      if (node.kind === "join") return new Step(this, node);
      return node.kind === "goto"
        ? new GotoStep(this, node)
        : new CallStep(this, node, make_operation);
    });
    for (const step of this.steps) {
      for (const { index, kind } of step.node.parents) {
        const edge = { to: step, tokens: 0 };
        step.inputs.push(edge);
        this.steps[index][kind === "start" ? "next_at_start" : "next"].push(edge);
      }
    }
    this.#roots = this.steps.filter(({ inputs }) => inputs.length === 0);
    this.#joins = this.steps.filter(({ inputs }) => inputs.length > 1);
  }

  enter(): void {
    const { machine } = this;
    for (const [slot, initial] of this.block.entry) {
      if (initial === undefined) machine.cells[slot]._clear();
      else machine.cells[slot]._set("graph_bind", machine.resolve(initial));
    }
    for (const step of this.#joins) {
      step.round = step.have = 0;
      for (const input of step.inputs) input.tokens = 0;
    }
    for (const step of this.#roots) machine.trigger(step);
  }
}
