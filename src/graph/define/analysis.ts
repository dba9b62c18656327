// Checks a graph as a whole, and infers the dependencies that its variables and collectives imply.
import * as lci from "../../index.ts";
import type { Variable } from "../variable.ts";
import type { Block, Definition, Graph, Parent } from "./model.ts";

const MAX_DEPTH = 200;
const MAX_NODES = 2 ** 22;
const NAMED_IN_A_CYCLE = 12;

type Refuse = (problem: string) => lci.LciError;

function describe_cycle(names: string[]): string {
  const quoted = names.map((name) => `"${name}"`);
  const more = names.length - NAMED_IN_A_CYCLE;
  if (more > 0) quoted.splice(NAMED_IN_A_CYCLE - 1, more, `(${more} more)`);
  return `it has a cycle: ${[...quoted, quoted[0]].join(" waits for ")}; change a dependency, or loop with graph_while or graph_goto`;
}

/** The order of adding, except that every node comes after those that it depends on. */
function program_order(definitions: readonly Definition[], refuse: Refuse): number[] {
  const order: number[] = [];
  const visited = new Int32Array(definitions.length);
  const is_placed = new Uint8Array(definitions.length);
  for (let first = 0; first < definitions.length; first++) {
    const path = is_placed[first] ? [] : [first];
    while (path.length > 0) {
      const index = path[path.length - 1];
      const parent = definitions[index].after[visited[index]++]?._index;
      if (parent === undefined) {
        is_placed[index] = 1;
        order.push(path.pop() as number);
      } else if (visited[parent] === 0) {
        path.push(parent);
      } else if (!is_placed[parent]) {
        const cycle = path.slice(path.indexOf(parent));
        throw refuse(describe_cycle(cycle.map((at) => definitions[at].node.name)));
      }
    }
  }
  return order;
}

function add_parents(list: Parent[], added: Parent[]): void {
  if (added.length === 0) return;
  const known = new Map(list.map((parent) => [parent.index, parent]));
  for (const parent of added) {
    const had = known.get(parent.index);
    if (had?.kind === "start") had.kind = parent.kind;
    if (had !== undefined) continue;
    known.set(parent.index, parent);
    list.push(parent);
  }
}

/** Variables behave as if the nodes ran in program order, and collectives start in that order. */
function infer(definitions: readonly Definition[], order: number[], parents: Parent[][]): void {
  const writers = new Map<Variable, number>();
  const readers = new Map<Variable, number[]>();
  let last_collective: Parent | undefined;
  for (const index of order) {
    const { infers, reads, writes, collective } = definitions[index];
    if (!infers) continue;
    const added: Parent[] = [];
    const wait_for = (source: number | undefined) =>
      source !== undefined && added.push({ index: source, kind: "inferred" });
    for (const variable of reads) wait_for(writers.get(variable));
    for (const variable of writes) {
      wait_for(writers.get(variable));
      readers.get(variable)?.forEach(wait_for);
    }
    if (collective !== undefined) {
      if (last_collective !== undefined) added.push(last_collective);
      last_collective = { index, kind: collective === "start" ? "start" : "inferred" };
    }
    add_parents(parents[index], added);
    for (const variable of reads) {
      if (readers.get(variable)?.push(index) === undefined) readers.set(variable, [index]);
    }
    for (const variable of writes) {
      writers.set(variable, index);
      readers.delete(variable);
    }
  }
}

function descendants_of(target: number, parents: Parent[][]): Set<number> {
  const children = parents.map((): number[] => []);
  for (const [index, list] of parents.entries())
    for (const parent of list) children[parent.index].push(index);
  const region = new Set([target]);
  for (const index of region) for (const child of children[index]) region.add(child);
  return region;
}

/**
 * What follows a goto's target must wait for nothing else, as that would not happen again. Inferred
 * dependencies on what lies outside move up to the target, so they are met once, before it.
 */
function seal_region(
  definitions: readonly Definition[],
  target: number,
  parents: Parent[][],
  refuse: Refuse,
): void {
  const region = descendants_of(target, parents);
  const name_of = (index: number) => `"${definitions[index].node.name}"`;
  for (const index of region) {
    const outside = parents[index].filter((parent) => !region.has(parent.index));
    if (index === target || outside.length === 0) continue;
    const can_move = definitions[target].threshold === undefined;
    const stuck = outside.find((parent) => parent.kind === "given" || !can_move);
    if (stuck !== undefined) {
      throw refuse(
        `${name_of(target)} cannot be a goto's target, as ${name_of(index)} follows it but also waits for ${name_of(stuck.index)}, which does not; put that before the target`,
      );
    }
    parents[index] = parents[index].filter((parent) => region.has(parent.index));
    add_parents(parents[target], outside);
  }
}

function check_node(definitions: readonly Definition[], index: number, refuse: Refuse): void {
  const { node, after, threshold = 0 } = definitions[index];
  if (threshold > after.length)
    throw refuse(`"${node.name}" waits for ${threshold} of only ${after.length} nodes`);
  for (const { _index, name } of after) {
    const { kind, condition } = definitions[_index];
    if (kind === "goto" && condition === undefined)
      throw refuse(`"${node.name}" can never run, as "${name}" always jumps; give that .when()`);
  }
}

/** All that each node waits for. It refuses a graph that could not run. */
export function dependencies_of(
  operation: string,
  name: string,
  definitions: readonly Definition[],
): Parent[][] {
  const refuse = (problem: string) =>
    lci.idiom.invalid(operation, `in the graph "${name}", ${problem}`);
  const order = program_order(definitions, refuse);
  const parents = definitions.map(({ after }) =>
    after.map(({ _index }): Parent => ({ index: _index, kind: "given" })),
  );
  infer(definitions, order, parents);
  const targets = new Set(definitions.map(({ target }) => target?._index));
  // Inner loops come first, so that what moves out of one can move out of the next.
  for (const index of order.reverse()) {
    check_node(definitions, index, refuse);
    if (targets.has(index)) seal_region(definitions, index, parents, refuse);
  }
  return parents;
}

export function analyse(operation: string, graph: Graph): Block {
  if (graph._block !== undefined) return graph._block;
  const definitions = [...graph._definitions];
  const parents = dependencies_of(operation, graph.name, definitions);
  let [size, depth] = [definitions.length, 1];
  for (const { calls = [] } of definitions) {
    for (const call of calls) {
      size += call?.block.size ?? 0;
      depth = Math.max(depth, (call?.block.depth ?? 0) + 1);
    }
  }
  if (size > MAX_NODES || depth > MAX_DEPTH) {
    throw new lci.LciError(
      "LCI_LIMIT",
      `the graph "${graph.name}" has ${size} nodes, nested ${depth} deep; the limits are ${MAX_NODES} and ${MAX_DEPTH}, so use a loop`,
      { operation },
    );
  }
  const variables = [...graph._variables.values()];
  graph._block = { name: graph.name, variables, definitions, parents, size, depth };
  return graph._block;
}
