// Draws graphs in Graphviz's DOT language.
import * as lci from "../../index.ts";
import { analyse } from "./analysis.ts";
import { type Block, type Definition, Graph } from "./model.ts";
import { any_graph } from "./tokens.ts";

const SHAPES = {
  operation: "box",
  graph: "box3d",
  if: "diamond",
  while: "diamond",
  join: "ellipse",
  goto: "cds",
};
const EDGE_STYLES = {
  given: "",
  inferred: " [style=dashed]",
  start: " [style=dashed, arrowhead=empty]",
};
const BRANCHES: Record<string, string[]> = {
  graph: ["runs"],
  if: ["true", "false"],
  while: ["body"],
};

function quoted(text: string): string {
  return `"${text.replace(/["\\]/g, "\\$&").replace(/\r\n?|\n/g, "\\n")}"`;
}

function label_of({ node, condition, threshold, after, writes }: Definition): string {
  const lines = [node.name];
  if (condition) lines.push(`${condition.name}?`);
  if (threshold) lines.push(`${threshold} of ${after.length}`);
  if (writes.length > 0) lines.push(`sets ${writes.map(({ name }) => name).join(", ")}`);
  return quoted(lines.join("\n"));
}

function draw(block: Block, prefix: string, indent: string, lines: string[]): void {
  const write = (text: string) => lines.push(indent + text);
  const variables = block.variables.map(({ name, type, scope }) => `${scope} ${name}: ${type}`);
  write(`label=${quoted([block.name, ...variables].join("\n"))};`);
  for (const [index, definition] of block.definitions.entries()) {
    const id = `${prefix}${index}`;
    const { kind, target, calls = [] } = definition;
    write(`${id} [label=${label_of(definition)}, shape=${SHAPES[kind]}];`);
    for (const parent of block.parents[index])
      write(`${prefix}${parent.index} -> ${id}${EDGE_STYLES[parent.kind]};`);
    if (target) write(`${id} -> ${prefix}${target._index} [style=dotted, constraint=false];`);
    for (const [side, call] of calls.entries()) {
      if (call === null || call.block.definitions.length === 0) continue;
      const inner = `${id}_${side}_`;
      write(`subgraph cluster_${inner} {`);
      draw(call.block, inner, `${indent}  `, lines);
      write("}");
      write(`${id} -> ${inner}0 [lhead=cluster_${inner}, label=${BRANCHES[kind][side]}];`);
    }
  }
}

/** A graph as DOT text. Inferred dependencies are dashed, gotos dotted, and sub-graphs boxed. */
export const to_dot = lci.idiom.define_operation("to_dot", {
  params: { graph: any_graph },
  positional: ["graph"],
  run({ graph }): string {
    const lines = ["digraph {", "  compound=true;"];
    draw(graph instanceof Graph ? analyse("to_dot", graph) : graph._call.block, "n", "  ", lines);
    return `${lines.join("\n")}\n}\n`;
  },
});
/** The builder of {@link to_dot}. */
export const to_dot_x = lci.idiom.builder_of(to_dot);
