// Each rank receives a message whose size it does not know, into a buffer that the graph allocates.
//   lci run -n 3 examples/graph/unknown_size.ts [--offload]
import * as lci from "bun-lci";
import * as graph from "bun-lci/graph";
import { join_job, overlap } from "./compute.ts";

const { me, next } = join_job();
const [SIZE_TAG, DATA_TAG] = [1, 2];

const receive = graph.alloc_graph("receive");
const message = graph.graph_variable(receive, "message", "buffer", "reference");
const size = graph.graph_variable(receive, "size", "float64");
const sender = graph.graph_variable(receive, "sender", "int32");
graph
  .graph_add_x(receive, lci.post_recv_x(lci.ANY_SOURCE, size.buffer, SIZE_TAG))
  .into({ rank: sender })();
graph.graph_add(receive, graph.alloc_buffer_x(message, size));
graph.graph_add(receive, lci.post_recv_x(sender.arg, message.buffer, DATA_TAG));

const result = graph.alloc_variable("buffer");
const outgoing = new Uint8Array(100_000 * (me + 1)).fill(me + 1);
await Promise.all([
  lci.post_send_x(next, Float64Array.of(outgoing.length), SIZE_TAG).promise(),
  lci.post_send_x(next, outgoing, DATA_TAG).promise(),
  overlap(graph.graph_bind(receive, { message: result })),
]);
const values = new Set(result.value as Uint8Array);
console.log(`rank ${me} got ${result.value.byteLength} bytes of ${[...values].join(", ")}`);
lci.g_runtime_fina();
