import { read_graph } from "../../path/graph_file.ts";
import { dot_of, summary_of } from "../../path/graph_report.ts";
import { Flags, UsageError, unknown } from "../flags.ts";

const ACTIONS = new Map([
  ["check", summary_of],
  ["dot", dot_of],
]);

export const usage = "lci graph check|dot FILE";

export function details(): string {
  return `check  validates a graph file of bun-lci/path, and prints a summary
dot    draws it, in the language of Graphviz`;
}

export function main(words: string[]): number {
  const [action, ...rest] = new Flags(words, [], []).rest;
  if (action === undefined) throw new UsageError("graph needs check or dot");
  const report = ACTIONS.get(action);
  if (report === undefined) throw unknown("action", action, [...ACTIONS.keys()]);
  const files = new Flags(rest, [], []).rest;
  if (files.length !== 1) throw new UsageError(`graph ${action} needs one file`);
  console.log(report(read_graph(files[0])));
  return 0;
}
