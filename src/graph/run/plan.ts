// A plan is a bound graph with its variables numbered: data, which another thread can run too.
import * as lci from "../../index.ts";
import { dependencies_of } from "../define/analysis.ts";
import type { Action, AnyBuilder, Block, Call, Definition, Parent } from "../define/model.ts";
import { RESULT_ARGUMENT } from "../define/tokens.ts";
import { StorageOf, substitute, Variable, type VariableType } from "../variable.ts";
import type { Machine } from "./machine.ts";

/** Stands in an argument for a variable's value, for its bytes, or for the variable itself. */
export class Slot {
  readonly index: number;
  readonly use: "value" | "storage" | "variable";

  constructor(index: number, use: Slot["use"]) {
    this.index = index;
    this.use = use;
  }
}

export interface PlanNode {
  /** Its place in `Plan.origins`. */
  id: number;
  kind: Action["kind"];
  parents: Parent[];
  /** How many of its dependencies must be met. */
  need: number;
  operation: string;
  args: Record<string, unknown>;
  /** The arguments that hold slots. */
  late: string[];
  into: [field: string, slot: number][];
  /** A slot, or -1. */
  condition: number;
  target: number;
  blocks: (PlanBlock | null)[];
}

export interface PlanBlock {
  nodes: PlanNode[];
  /** What its variables start with: a value, a slot to copy, or `undefined` for zero. */
  entry: [slot: number, initial: unknown][];
  /** For callbacks. */
  names: [name: string, id: number, slot: number][];
}

/** What the running thread needs. */
export interface Program {
  root: PlanBlock;
  slots: { name: string; type: VariableType; is_borrowed: boolean }[];
  /** The slots of application variables. */
  borrowed: number[];
  builder_for(node: PlanNode): AnyBuilder;
  /** From the last run, if that went well. */
  spare?: Machine | undefined;
}

export interface Plan extends Program {
  /** The application variables, as in `borrowed`. */
  variables: Variable[];
  origins: Definition[];
  /** Whether it may run again. */
  is_kept: boolean;
}

interface Scope {
  slots: Map<Variable, number>;
  outer: Scope | undefined;
  /** Whether it, or one around it, has a reference parameter. */
  has_references: boolean;
}

export function compile(caller: string, root_call: Call, is_kept: boolean): Plan {
  const slots: Program["slots"] = [];
  const origins: Definition[] = [];
  const application: Scope = { slots: new Map(), outer: undefined, has_references: false };
  const new_slot = ({ name, type, scope }: Variable) =>
    slots.push({ name, type, is_borrowed: scope === "application" }) - 1;

  function slot_of(variable: Variable, inner: Scope, user: string): number {
    for (let scope: Scope | undefined = inner; scope; scope = scope.outer) {
      const slot = scope.slots.get(variable);
      if (slot !== undefined) return slot;
    }
    if (variable.scope !== "application") {
      throw lci.idiom.invalid(
        caller,
        `${user} uses the variable "${variable.name}" of a graph that it is not part of; use one of its own, or one from alloc_variable`,
      );
    }
    application.slots.set(variable, new_slot(variable));
    return slots.length - 1;
  }

  /** References can give one variable several names, which the graph by itself could not know. */
  function parents_in({ name, definitions, parents }: Block, scope: Scope): Parent[][] {
    if (!scope.has_references) return parents;
    const first_names = new Map<number, Variable>();
    const aliases = new Map<Variable, Variable>();
    for (const { node, reads, writes } of definitions) {
      for (const variable of [...reads, ...writes]) {
        const slot = slot_of(variable, scope, `"${node.name}"`);
        const first = first_names.get(slot) ?? variable;
        first_names.set(slot, first);
        if (first !== variable) aliases.set(variable, first);
      }
    }
    if (aliases.size === 0) return parents;
    const unified = (used: Variable[]) => used.map((variable) => aliases.get(variable) ?? variable);
    const renamed = definitions.map((definition) => ({
      ...definition,
      reads: unified(definition.reads),
      writes: unified(definition.writes),
    }));
    return dependencies_of(caller, name, renamed);
  }

  function node_of(definition: Definition, parents: Parent[], scope: Scope): PlanNode {
    const { kind, deferred, into = [], condition, target, calls = [], threshold } = definition;
    const slot = (variable: Variable) => slot_of(variable, scope, `"${definition.node.name}"`);
    let args = deferred?.args ?? {};
    const late = deferred?.late ?? [];
    if (late.length > 0) args = { ...args };
    for (const key of late) {
      args[key] = substitute(args[key], (part) => {
        if (part instanceof StorageOf) return new Slot(slot(part.variable), "storage");
        if (!(part instanceof Variable)) return part;
        return new Slot(slot(part), key === RESULT_ARGUMENT ? "variable" : "value");
      });
    }
    return {
      id: origins.push(definition) - 1,
      kind,
      parents,
      need: threshold ?? parents.length,
      operation: deferred?.operation ?? kind,
      args,
      late,
      into: into.map(([field, variable]) => [field, slot(variable)]),
      condition: condition ? slot(condition) : -1,
      target: target?._index ?? -1,
      blocks: calls.map((call) => call && block_of(call, scope)),
    };
  }

  function block_of(call: Call, outer: Scope): PlanBlock {
    const has_references =
      outer.has_references || call.block.variables.some(({ scope }) => scope === "reference");
    const scope: Scope = { slots: new Map(), outer, has_references };
    const entry: PlanBlock["entry"] = [];
    for (const variable of call.block.variables) {
      const given = variable.scope === "local" ? variable._initial : call.given.get(variable);
      const user = `the parameter "${variable.name}"`;
      const source = given instanceof Variable ? slot_of(given, outer, user) : -1;
      const slot = variable.scope === "reference" ? source : new_slot(variable);
      scope.slots.set(variable, slot);
      if (slot !== source) entry.push([slot, source < 0 ? given : new Slot(source, "value")]);
    }
    const parents = parents_in(call.block, scope);
    const nodes = call.block.definitions.map((each, index) => node_of(each, parents[index], scope));
    return {
      nodes,
      entry,
      names: [...scope.slots].map(([{ name, _id }, slot]) => [name, _id, slot]),
    };
  }

  return {
    root: block_of(root_call, application),
    slots,
    borrowed: [...application.slots.values()],
    variables: [...application.slots.keys()],
    origins,
    is_kept,
    builder_for: ({ id }) => origins[id].deferred?.builder.clone() as AnyBuilder,
  };
}
