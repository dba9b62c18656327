// All ranks write three arrays into one checkpoint file for each step, while they compute the next.
//   lci run -n 3 examples/graph/checkpoint.ts FOLDER [--offload]
import { join } from "node:path";
import * as lci from "bun-lci";
import * as graph from "bun-lci/graph";
import { join_job, overlap, shared_numbers } from "./compute.ts";

const folder = process.argv[2];
if (folder === undefined || folder.startsWith("--")) throw new Error("name a folder to write to");
const { me, n } = join_job();
const FIELDS = ["density", "pressure", "velocity"];
const LENGTH = 1000;

const checkpoint = graph.alloc_graph("checkpoint");
const path = graph.graph_variable(checkpoint, "path", "string", "value");
const file = graph.graph_variable(checkpoint, "file", "file");
graph.graph_add(checkpoint, graph.file_open_all_x(file, path, "replace"));
const writes = FIELDS.map((name, field) => {
  const array = graph.graph_variable(checkpoint, name, "buffer", "value");
  return graph.graph_add(
    checkpoint,
    graph.file_write_all_x(file, array, (field * n + me) * LENGTH * 8),
  );
});
graph.graph_add(checkpoint, graph.file_close_x(file), graph.graph_join(checkpoint, writes));

for (const step of [1, 2]) {
  const fields = FIELDS.map((name, field) => [
    name,
    shared_numbers(LENGTH).fill(100 * step + 10 * field + me),
  ]);
  const params = { path: join(folder, `step${step}.bin`), ...Object.fromEntries(fields) };
  await overlap(graph.graph_bind(checkpoint, params));
}
lci.g_runtime_fina();
