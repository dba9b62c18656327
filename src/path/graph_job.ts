import { resolve } from "node:path";
import { GRAPH_VARIABLE, read_graph } from "./graph_file.ts";
import type { Graph } from "./graph_model.ts";

/** Each rank gets as many threads as the largest process has; `join_graph` ends the spare ones. */
export function shape_of({ processes }: Graph): { ranks: number; threads: number } {
  return { ranks: processes.length, threads: Math.max(...processes.map(({ length }) => length)) };
}

/** What `lci run --graph` starts. */
export function graph_job(file: string): {
  ranks: number;
  threads: number;
  env: Record<string, string>;
} {
  return { ...shape_of(read_graph(file)), env: { [GRAPH_VARIABLE]: resolve(file) } };
}
