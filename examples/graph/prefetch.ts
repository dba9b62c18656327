// While all ranks compute, rank 0 reads and decompresses the next step's file, and broadcasts it.
//   lci run -n 3 examples/graph/prefetch.ts [--offload]
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import * as lci from "bun-lci";
import * as graph from "bun-lci/graph";
import { join_job, overlap } from "./compute.ts";

const { me } = join_job();

const prefetch = graph.alloc_graph("prefetch");
const data = graph.graph_variable(prefetch, "data", "buffer", "reference");
const path = graph.graph_variable(prefetch, "path", "string", "value");
const size = graph.graph_variable(prefetch, "size", "float64");
if (me === 0) {
  const file = graph.graph_variable(prefetch, "file", "file");
  const compressed = graph.graph_variable(prefetch, "compressed", "buffer");
  graph.graph_add(prefetch, graph.file_open_x(file, path));
  graph.graph_add(prefetch, graph.file_size_x(size, file));
  graph.graph_add(prefetch, graph.alloc_buffer_x(compressed, size));
  const read = graph.graph_add(prefetch, graph.file_read_x(file, compressed));
  graph.graph_add(prefetch, graph.file_close_x(file));
  const decompress = { module: new URL("./decompress.ts", import.meta.url), export: "decompress" };
  graph
    .graph_add_x(prefetch, graph.callback_x(decompress, compressed.arg), read)
    .into({ data, size })();
}
graph.graph_add(prefetch, lci.broadcast_x(size.buffer, 0));
if (me !== 0) graph.graph_add(prefetch, graph.alloc_buffer_x(data, size));
graph.graph_add(prefetch, lci.broadcast_x(data.buffer, 0));

const folder = me === 0 ? mkdtempSync(join(tmpdir(), "lci-prefetch-")) : "";
const input = graph.alloc_variable("buffer");
for (const step of [1, 2]) {
  const name = join(folder, `${step}.gz`);
  if (me === 0) writeFileSync(name, gzipSync(`step ${step};`.repeat(50_000 * step)));
  await overlap(graph.graph_bind(prefetch, { path: name, data: input }));
  const records = new TextDecoder().decode(input.value.slice()).split(";").slice(0, -1);
  console.log(`rank ${me} has ${records.length} times ${[...new Set(records)].join(", ")}`);
}
if (me === 0) rmSync(folder, { recursive: true });
lci.g_runtime_fina();
