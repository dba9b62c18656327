// The operations that build graphs. None of them needs a runtime.
import * as lci from "../../index.ts";
import {
  is_plain,
  show,
  type_check,
  type ValueOf,
  Variable,
  type VariableScope,
  type VariableType,
  variable_check,
} from "../variable.ts";
import {
  type Action,
  BoundGraph,
  type Call,
  definition_of,
  Graph,
  GraphNode,
  type Token,
} from "./model.ts";
import {
  action_for,
  any_graph,
  call_for,
  call_of,
  calling,
  TOKEN_PARAMS,
  token_check,
} from "./tokens.ts";

const { builder_of, check, define_operation, invalid, param } = lci.idiom;

/** The node, or the nodes, that must end before another starts. */
export type After = GraphNode | readonly GraphNode[];

const node_check = check.instance(GraphNode, "a node");
const after_check: lci.idiom.Check = {
  accepts: (value) =>
    Array.isArray(value) ? [...value].every(node_check.accepts) : value instanceof GraphNode,
  expected: "a node, or an array of nodes",
};
const branch_check: lci.idiom.Check = {
  accepts: (value) => value === null || token_check.accepts(value),
  expected: `null, ${token_check.expected}`,
};
const OF_GRAPH = {
  /** The graph. */
  graph: param.required<[graph: Graph]>(check.instance(Graph, "a graph from alloc_graph")),
};
const OF_NODE = {
  ...OF_GRAPH,
  /** The node, or the nodes, that must end first. */
  after: param.defaulted<[after?: After]>(after_check, []),
  /** The node's name in errors and drawings. */
  name: param.optional<[name?: string]>(check.string),
};
const INFERRING = {
  ...OF_NODE,
  /** With `false`, no dependency on or of this node is inferred from variables or collectives. */
  infer: param.defaulted<[infer?: boolean]>(check.boolean, true),
};
const CONDITION = {
  /** Counts as true unless it is zero, empty or unset. */
  condition: param.required<[condition: Variable]>(variable_check),
};
const OF_VARIABLE = {
  /** What it holds. */
  type: param.required<[type: VariableType]>(type_check),
  /** The value that it starts with, in place of zero or nothing. */
  initial: param.optional<[initial?: unknown]>(check.anything),
};
const DECLARING = {
  ...OF_GRAPH,
  ...OF_VARIABLE,
  /** Its name in errors, drawings, `graph_bind` and callbacks. */
  name: param.required<[name: string]>(check.string),
  /** A `"value"` or `"reference"` parameter, or a `"local"`. */
  scope: param.defaulted<[scope?: VariableScope]>(
    check.one_of("local", "value", "reference"),
    "local",
  ),
};
const ALLOCATING = {
  ...OF_VARIABLE,
  /** Its name in errors, drawings and callbacks. */
  name: param.optional<[name?: string]>(check.string),
};

function own_nodes(operation: string, graph: Graph, after: After): GraphNode[] {
  const nodes = after instanceof GraphNode ? [after] : [...new Set(after)];
  const alien = nodes.find((node) => graph._definitions[node._index]?.node !== node);
  if (alien === undefined) return nodes;
  throw invalid(
    operation,
    `the node "${alien.name}" belongs to another graph ("${alien._graph_name}"), not to "${graph.name}"; depend on the node that runs that graph`,
  );
}

function add_node(
  operation: string,
  { graph, after, name, infer = true }: lci.idiom.Args<typeof OF_NODE> & { infer?: boolean },
  action: Action,
  what: string = action.kind,
): GraphNode {
  const index = graph._definitions.length;
  const node = new GraphNode(name ?? `${what} #${index}`, index, graph.name);
  const parents = own_nodes(operation, graph, after);
  graph._definitions.push(definition_of(action, node, parents, infer));
  graph._block = undefined;
  return node;
}

function refuse_self(operation: string, graph: Graph, token: Token | null): void {
  if (token === graph)
    throw invalid(operation, `the graph "${graph.name}" cannot hold itself; add a graph_dup of it`);
}

function branch(operation: string, graph: Graph, token: Token | null): Call | null {
  refuse_self(operation, graph, token);
  return token === null ? null : call_for(operation, token);
}

/** Makes an empty graph. */
export const alloc_graph = define_operation("alloc_graph", {
  params: {
    /** Its name in errors and drawings. */
    name: param.defaulted<[name?: string]>(check.string, "graph"),
    user_context: lci.idiom.LABELS.user_context,
  },
  positional: ["name"],
  run: ({ name, user_context }) => new Graph(name, user_context),
});

/** Adds a deferred operation or a sub-graph, which starts once `after` has ended. */
export const graph_add = define_operation("graph_add", {
  params: { ...INFERRING, ...TOKEN_PARAMS },
  positional: ["graph", "token", "after"],
  run(args) {
    refuse_self("graph_add", args.graph, args.token);
    const action = action_for("graph_add", args.token, args.into);
    const what = action.deferred?.operation ?? action.calls?.[0]?.block.name;
    return add_node("graph_add", args, action, what);
  },
});

/** Adds a node that ends once all of some nodes have, or with `threshold`, once that many have. */
export const graph_join = define_operation("graph_join", {
  params: {
    ...OF_NODE,
    /** The nodes to wait for. */
    after: param.required<[after: After]>(after_check),
    /** How many are enough. The others go on, and the graph ends only after them. */
    threshold: param.optional<[threshold?: number]>(check.integer(1)),
  },
  positional: ["graph", "after", "threshold"],
  run(args) {
    const { threshold } = args;
    const { length } = own_nodes("graph_join", args.graph, args.after);
    if (threshold !== undefined && threshold > length)
      throw invalid("graph_join", `threshold is ${threshold}, but there are only ${length} nodes`);
    return add_node("graph_join", args, { kind: "join", threshold, reads: [], writes: [] });
  },
});

/** Adds a node that does nothing: a placeholder, or a target for a goto. */
export const graph_nop = define_operation("graph_nop", {
  params: OF_NODE,
  positional: ["graph", "after"],
  run: (args) => add_node("graph_nop", args, { kind: "join", reads: [], writes: [] }, "nop"),
});

/** Replaces what a node waits for; `[]` removes it. Inferred dependencies are inferred anew. */
export const graph_set_after = define_operation("graph_set_after", {
  params: {
    ...OF_GRAPH,
    /** The node to change. */
    node: param.required<[node: GraphNode]>(node_check),
    /** The node, or the nodes, that must end first. */
    after: param.required<[after: After]>(after_check),
  },
  positional: ["graph", "node", "after"],
  run({ graph, node, after }): void {
    own_nodes("graph_set_after", graph, node);
    const parents = own_nodes("graph_set_after", graph, after);
    if (parents.includes(node))
      throw invalid("graph_set_after", `"${node.name}" cannot wait for itself, which is a cycle`);
    graph._definitions[node._index] = { ...graph._definitions[node._index], after: parents };
    graph._block = undefined;
  },
});

/** Adds a node that runs one of two tokens, by a variable's value when the node starts. */
export const graph_if = define_operation("graph_if", {
  params: {
    ...INFERRING,
    ...CONDITION,
    /** What runs if the condition is true. */
    if_true: param.required<[if_true: Token | null]>(branch_check),
    /** What runs if it is not. */
    if_false: param.defaulted<[if_false?: Token | null]>(branch_check, null),
  },
  positional: ["graph", "condition", "if_true", "if_false", "after"],
  run(args) {
    const calls = [args.if_true, args.if_false].map((side) => branch("graph_if", args.graph, side));
    return add_node("graph_if", args, calling("if", calls, args.condition));
  },
});

/** Adds a node that runs a token again and again, for as long as a variable is true. */
export const graph_while = define_operation("graph_while", {
  params: {
    ...INFERRING,
    ...CONDITION,
    /** What runs in each round. Its own variables start afresh every time. */
    body: TOKEN_PARAMS.token,
  },
  positional: ["graph", "condition", "body", "after"],
  run(args) {
    const body = branch("graph_while", args.graph, args.body);
    return add_node("graph_while", args, calling("while", [body], args.condition));
  },
});

/** Adds a node that starts another node, and with it all that follows that one. */
export const graph_goto = define_operation("graph_goto", {
  params: {
    ...INFERRING,
    /** The node to start. What follows it may depend on nothing that does not. */
    target: param.required<[target: GraphNode]>(node_check),
    /** Jumps only if this is true. If it is not, the nodes after the goto start instead. */
    when: param.optional<[when?: Variable]>(variable_check),
  },
  positional: ["graph", "target", "after"],
  run(args) {
    const [target] = own_nodes("graph_goto", args.graph, args.target);
    const reads = args.when ? [args.when] : [];
    const action: Action = { kind: "goto", target, condition: args.when, reads, writes: [] };
    return add_node("graph_goto", args, action);
  },
});

/** Checks a graph, and fixes it and its parameters as they are now. */
export const graph_bind = define_operation("graph_bind", {
  params: {
    ...OF_GRAPH,
    /** By name: a variable for each reference parameter, and a value or a variable for the others. */
    params: param.defaulted<[params?: Readonly<Record<string, unknown>>]>(
      {
        accepts: (value) => typeof value === "object" && value !== null && is_plain(value),
        expected: "an object of parameters by name",
      },
      {},
    ),
  },
  positional: ["graph", "params"],
  run: ({ graph, params }) => new BoundGraph(call_of("graph_bind", graph, params), graph),
});

const duplicating = define_operation("graph_dup", {
  params: { graph: any_graph },
  positional: ["graph"],
  run({ graph }) {
    if (graph instanceof BoundGraph) return new BoundGraph(graph._call, graph);
    const copy = new Graph(graph.name, graph.get_attr_user_context());
    copy._definitions = [...graph._definitions];
    copy._variables = new Map(graph._variables);
    return copy;
  },
});

const declaring = define_operation("graph_variable", {
  params: DECLARING,
  positional: ["graph", "name", "type", "scope"],
  run({ graph, name, type, scope, initial }) {
    if (graph._variables.has(name))
      throw invalid("graph_variable", `the graph "${graph.name}" has a variable "${name}" already`);
    const variable = new Variable(name, type, scope);
    if (initial instanceof Variable || (initial !== undefined && scope === "reference"))
      throw invalid("graph_variable", `"${name}" cannot start as ${show(initial)}; use graph_bind`);
    if (initial !== undefined) new Variable(name, type)._set("graph_variable", initial);
    variable._initial = initial;
    graph._variables.set(name, variable);
    graph._block = undefined;
    return variable;
  },
});

const allocating = define_operation("alloc_variable", {
  params: ALLOCATING,
  positional: ["type", "initial"],
  run({ type, initial, name }) {
    const variable = new Variable(name ?? type, type);
    if (initial !== undefined) variable._set("alloc_variable", initial);
    return variable;
  },
});

type Declared<T> = [graph: Graph, name: string, type: T, scope?: VariableScope];

/** A copy that changes on its own, and accepts the original's nodes and variables. It has not failed. */
export const graph_dup = duplicating as <G extends Graph | BoundGraph>(graph: G) => G;
/** Declares a variable of a graph. Its sub-graphs can use it too. */
export const graph_variable = declaring as <T extends VariableType>(
  ...args: Declared<T>
) => Variable<T>;
/** Makes a variable of the application, for reference parameters and for operations on streams. */
export const alloc_variable = allocating as <T extends VariableType>(
  type: T,
  initial?: ValueOf<T>,
) => Variable<T>;

/** The builder of {@link alloc_graph}. */
export const alloc_graph_x = builder_of(alloc_graph);
/** The builder of {@link graph_add}. */
export const graph_add_x = builder_of(graph_add);
/** The builder of {@link graph_join}. */
export const graph_join_x = builder_of(graph_join);
/** The builder of {@link graph_nop}. */
export const graph_nop_x = builder_of(graph_nop);
/** The builder of {@link graph_set_after}. */
export const graph_set_after_x = builder_of(graph_set_after);
/** The builder of {@link graph_if}. */
export const graph_if_x = builder_of(graph_if);
/** The builder of {@link graph_while}. */
export const graph_while_x = builder_of(graph_while);
/** The builder of {@link graph_goto}. */
export const graph_goto_x = builder_of(graph_goto);
/** The builder of {@link graph_bind}. */
export const graph_bind_x = builder_of(graph_bind);
/** The builder of {@link graph_dup}. */
export const graph_dup_x = builder_of(duplicating);
/** The builder of {@link graph_variable}. */
export const graph_variable_x = builder_of(declaring) as <T extends VariableType>(
  ...args: Declared<T>
) => lci.Builder<typeof DECLARING, Variable<T>>;
/** The builder of {@link alloc_variable}. */
export const alloc_variable_x = builder_of(allocating) as <T extends VariableType>(
  type: T,
  initial?: ValueOf<T>,
) => lci.Builder<typeof ALLOCATING, Variable<T>>;
