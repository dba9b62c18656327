// Turns tokens into actions, and finds the variables that each reads and writes.
import * as lci from "../../index.ts";
import { traits_of } from "../../layer/operation.ts";
import { comparand, is_plain, StorageOf, show, substitute, Variable } from "../variable.ts";
import { analyse } from "./analysis.ts";
import {
  type Action,
  type AnyBuilder,
  BoundGraph,
  type Call,
  definition_of,
  Graph,
  GraphNode,
  type Into,
  type Token,
} from "./model.ts";

const { inspect_builder, invalid, param } = lci.idiom;

/** The argument that this layer's operations write their result to. It is not replaced by its value. */
export const RESULT_ARGUMENT = "variable";
/** Operations that end what a variable holds, which counts as writing it. */
const ENDING = new Set(["file_close", "free_memory"]);
const SENDING = new Set([
  "post_send",
  "post_am",
  "post_put",
  "post_accumulate",
  "file_write",
  "file_write_all",
]);
const SOURCE_ARGUMENT = /^(send|source)/;
const BUFFER_ARGUMENT = /^(buffer|send|recv|source|target)$/;
/** Their collectives begin some time after they do. */
const LATE_COLLECTIVES = new Set(["file_open_all", "file_write_all"]);

export const token_check: lci.idiom.Check = {
  accepts: (value) =>
    value instanceof Graph || value instanceof BoundGraph || inspect_builder(value) !== undefined,
  expected: "a graph, or an _x builder that has not been run, such as post_send_x(1, buffer)",
};

export const any_graph = param.required<[graph: Graph | BoundGraph]>({
  accepts: (value) => value instanceof Graph || value instanceof BoundGraph,
  expected: "a graph from alloc_graph or graph_bind",
});

export const TOKEN_PARAMS = {
  /** An `_x` builder that has not run, or a graph. It is copied, so later changes do not count. */
  token: param.required<[token: Token]>(token_check),
  /** The variable for the operation's result, or variables by field, such as `{ size, rank }`. */
  into: param.optional<[into?: Into]>({
    accepts: (value) =>
      value instanceof Variable ||
      (typeof value === "object" &&
        value !== null &&
        is_plain(value) &&
        Object.values(value).every((part) => part instanceof Variable)),
    expected: "a variable, or an object of variables",
  }),
};

/** Checks values for a graph's parameters. */
export function call_of(operation: string, graph: Graph, values: Record<string, unknown>): Call {
  const refuse = (problem: string) =>
    invalid(operation, `in the graph "${graph.name}", ${problem}`);
  const block = analyse(operation, graph);
  const params = block.variables.filter(({ scope }) => scope !== "local");
  const names = (list: Variable[]) => list.map(({ name }) => `"${name}"`).join(", ") || "none";
  const unknown = Object.keys(values).find((key) => !params.some(({ name }) => name === key));
  if (unknown !== undefined)
    throw refuse(`there is no parameter "${unknown}"; it has ${names(params)}`);
  const given = new Map<Variable, unknown>();
  for (const variable of params) {
    const { name, type, scope, _initial } = variable;
    const value =
      Object.hasOwn(values, name) && values[name] !== undefined ? values[name] : _initial;
    if (value === undefined) continue;
    given.set(variable, value);
    if (scope === "reference" && !(value instanceof Variable && value.type === type))
      throw refuse(`the reference "${name}" needs a variable of type ${type}, not ${show(value)}`);
    if (!(value instanceof Variable)) new Variable(name, type)._set(operation, value);
  }
  const unset = params.filter((variable) => !given.has(variable));
  if (unset.length === 0) return { block, given };
  const users = block.definitions
    .filter(({ reads, writes }) => [...reads, ...writes].some((used) => unset.includes(used)))
    .map(({ node }) => `"${node.name}"`);
  const used = users.length === 0 ? "" : ` (used by ${users.slice(0, 5).join(", ")})`;
  throw refuse(`no value is given for ${names(unset)}${used}; give one to graph_bind`);
}

/** The action of a node that runs sub-graphs: it uses what they use of the graphs around them. */
export function calling(
  kind: "graph" | "if" | "while",
  calls: (Call | null)[],
  condition?: Variable,
): Action {
  const reads = new Set(condition ? [condition] : []);
  const writes = new Set<Variable>();
  let collective: "end" | undefined;
  for (const { block, given } of calls.filter((call) => call !== null)) {
    const own = new Set(block.variables);
    const note = (used: Set<Variable>, variable: Variable) => {
      if (!own.has(variable)) used.add(variable);
      else if (variable.scope === "reference") used.add(given.get(variable) as Variable);
    };
    for (const value of given.values()) if (value instanceof Variable) reads.add(value);
    for (const definition of block.definitions) {
      for (const variable of definition.reads) note(reads, variable);
      for (const variable of definition.writes) note(writes, variable);
      if (definition.collective) collective = "end";
    }
  }
  return { kind, calls, condition, reads: [...reads], writes: [...writes], collective };
}

/** Whether its `comp` is for its own end, and not for that of a buffer, say. */
export function ends_into_comp(args: Record<string, unknown>): boolean {
  return args.comp === null || "allow_done" in args || ("comp" in args && "signal" in args);
}

/** Whether it takes turns on a team. */
export function is_collective({ operation, args }: lci.idiom.BuilderInfo): boolean {
  return "team" in args && "signal" in args && operation !== "remote_barrier";
}

/** When `calculate` runs, it sees only values, and not the types of their variables. */
function with_comparands(token: AnyBuilder): AnyBuilder {
  const { left, operator, right } = (inspect_builder(token) as lci.idiom.BuilderInfo).args;
  const builder = token as AnyBuilder & Record<"left" | "right", (value: unknown) => void>;
  builder.left(comparand(left, operator, right));
  builder.right(comparand(right, operator, left));
  return builder;
}

function deferring(caller: string, token: AnyBuilder, into: Into | undefined): Action {
  const builder = token.clone();
  const info = inspect_builder(builder) as lci.idiom.BuilderInfo;
  const { operation } = info;
  const is_comparison = operation === "calculate" && "operator" in info.args;
  const { args } = is_comparison
    ? (inspect_builder(with_comparands(builder)) as typeof info)
    : info;
  if (args.comp && ends_into_comp(args))
    throw invalid(
      caller,
      `${operation} has a comp, but the graph or stream waits for it; drop that`,
    );
  const targets: [string, Variable][] =
    into instanceof Variable ? [["", into]] : Object.entries(into ?? {});
  const reads: Variable[] = [];
  const writes = targets.map(([, variable]) => variable);
  const late = [];
  for (const key in args) {
    const value = args[key];
    if (typeof value !== "object" || value === null) continue;
    const found = reads.length + writes.length;
    if (value instanceof Variable && value._array !== null && BUFFER_ARGUMENT.test(key))
      throw invalid(
        caller,
        `the ${key} of ${operation} is the number "${value.name}"; use its .buffer`,
      );
    const is_written = key === RESULT_ARGUMENT || ENDING.has(operation);
    const is_sent = SENDING.has(operation) || SOURCE_ARGUMENT.test(key) || args.direction === "out";
    substitute(value, (part) => {
      if (part instanceof Variable) (is_written ? writes : reads).push(part);
      else if (part instanceof StorageOf) (is_sent ? reads : writes).push(part.variable);
      return part;
    });
    if (reads.length + writes.length > found) late.push(key);
  }
  let collective: Action["collective"];
  if (LATE_COLLECTIVES.has(operation) || traits_of(builder)?.is_ordered) collective = "end";
  else if (is_collective(info)) collective = "start";
  const deferred = { operation, args, late, builder };
  return { kind: "operation", deferred, into: targets, reads, writes, collective };
}

/** A graph's call, or for a builder that of a graph with it alone. */
export function call_for(caller: string, token: Token, into?: Into): Call {
  if (typeof token === "function") {
    const action = deferring(caller, token, into);
    const node = new GraphNode(action.deferred?.operation as string, 0, "");
    const definitions = [definition_of(action, node, [], true)];
    const block = { name: "", variables: [], definitions, parents: [[]], size: 1, depth: 1 };
    return { block, given: new Map() };
  }
  if (into !== undefined)
    throw invalid(caller, "a graph has no result for into; give it a reference parameter");
  if (token instanceof Graph) return call_of(caller, token, {});
  if (token._failure === undefined) return token._call;
  const problem = `the graph "${token._call.block.name}" has failed, and cannot run again; see get_failure, and use graph_dup`;
  throw new lci.LciError("LCI_INVALID_ARGUMENT", problem, {
    operation: caller,
    cause: token._failure.error,
  });
}

export function action_for(caller: string, token: Token, into: Into | undefined): Action {
  return typeof token === "function"
    ? deferring(caller, token, into)
    : calling("graph", [call_for(caller, token, into)]);
}
