// What a graph is made of, before and after it is analysed.
import * as lci from "../../index.ts";
import type { Plan } from "../run/plan.ts";
import type { Variable } from "../variable.ts";

/** A builder of any operation, not yet run. */
export interface AnyBuilder {
  (): unknown;
  clone(): AnyBuilder;
  promise(): Promise<unknown>;
}

/** What can be added to a graph, enqueued or executed: an `_x` builder that has not run, or a graph. */
export type Token = AnyBuilder | Graph | BoundGraph;

/** Where an operation's result goes: into a variable, or field by field into several. */
export type Into = Variable | Readonly<Record<string, Variable>>;

/** What went wrong in a graph or a stream. */
export interface Failure {
  /** The error that the run ended with. Its `cause` is the operation's own. */
  readonly error: lci.LciError;
  /** The node that failed; `undefined` if the whole run was cancelled or timed out. */
  readonly node: GraphNode | undefined;
  /** The name of its operation, such as `"post_send"`. */
  readonly operation: string | undefined;
  /** The arguments that it had, with the values of its variables. */
  readonly args: Readonly<Record<string, unknown>>;
}

/** Names a node, for others to depend on. */
export class GraphNode {
  /** Its name in errors and drawings. */
  readonly name: string;
  /** @internal */
  readonly _index: number;
  /** @internal */
  readonly _graph_name: string;

  /** @internal */
  constructor(name: string, index: number, graph_name: string) {
    this.name = name;
    this._index = index;
    this._graph_name = graph_name;
  }
}

/** A copy of a builder, and what it held when it was copied. */
export interface Deferred extends lci.idiom.BuilderInfo {
  builder: AnyBuilder;
  /** The arguments that hold variables. */
  late: string[];
}

/** What a node does, and what of that concerns the nodes around it. */
export interface Action {
  kind: "operation" | "graph" | "if" | "while" | "join" | "goto";
  deferred?: Deferred;
  /** By field; `""` is the whole result. */
  into?: [string, Variable][];
  condition?: Variable | undefined;
  calls?: (Call | null)[];
  target?: GraphNode;
  threshold?: number | undefined;
  reads: Variable[];
  writes: Variable[];
  /** For one that holds collectives: when the next collective may start. */
  collective?: "start" | "end" | undefined;
}

export interface Definition extends Action {
  node: GraphNode;
  after: readonly GraphNode[];
  infers: boolean;
}

/** All of one shape, which keeps large graphs quick to build. */
export function definition_of(
  { kind, deferred, into, condition, calls, target, threshold, reads, writes, collective }: Action,
  node: GraphNode,
  after: readonly GraphNode[],
  infers: boolean,
): Definition {
  return {
    kind,
    deferred,
    into,
    condition,
    calls,
    target,
    threshold,
    reads,
    writes,
    collective,
    node,
    after,
    infers,
  };
}

/** A dependency. One of the kind `"start"` is inferred too, and is met once its node has started. */
export interface Parent {
  index: number;
  kind: "given" | "inferred" | "start";
}

/** A graph as it was at one time, found sound and with all its dependencies. */
export interface Block {
  name: string;
  variables: readonly Variable[];
  definitions: readonly Definition[];
  parents: Parent[][];
  /** Of all its nodes, those of sub-graphs included. */
  size: number;
  depth: number;
}

export interface Call {
  block: Block;
  /** For each parameter, a value or a variable. */
  given: ReadonlyMap<Variable, unknown>;
}

/** Deferred operations and their dependencies. It holds no resource, and needs no runtime. */
export class Graph extends lci.idiom.resource_with<object>() {
  /** Its name in errors and drawings. */
  readonly name: string;
  /** @internal */
  _definitions: Definition[] = [];
  /** @internal By name. */
  _variables = new Map<string, Variable>();
  /** @internal Until the next change. */
  _block: Block | undefined;

  /** @internal */
  constructor(name: string, user_context: unknown) {
    super({}, { name, user_context });
    this.name = name;
  }
}

/** A graph with its parameters, as it was when it was bound. It can run any number of times. */
export class BoundGraph extends lci.idiom.resource_with<object>() {
  /** @internal */
  readonly _call: Call;
  /** @internal */
  _plan: Plan | undefined;
  /** @internal */
  _failure: Failure | undefined;

  /** @internal */
  constructor(call: Call, graph: Graph | BoundGraph) {
    super({}, graph.get_attr());
    this._call = call;
  }
}
