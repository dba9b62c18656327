// Rank 0 broadcasts how many exchanges a time step needs, and all ranks do that many while they
// compute.   lci run -n 3 examples/graph/overlap.ts [--offload]
import * as lci from "bun-lci";
import * as graph from "bun-lci/graph";
import { join_job, overlap, shared_numbers } from "./compute.ts";

const { me, next, previous } = join_job();
const [mine, theirs] = [shared_numbers(1), shared_numbers(1)];

const step = graph.alloc_graph("time step");
const left = graph.graph_variable(step, "exchanges", "int32", "value");

const exchange = graph.alloc_graph("exchange");
const sent = graph.graph_add(exchange, lci.post_send_x(next, mine));
const received = graph.graph_add(exchange, lci.post_recv_x(previous, theirs));
graph.graph_add(exchange, graph.copy_buffer_x(mine, theirs), [sent, received]);
graph.graph_add(exchange, graph.calculate_x(left, left, "-", 1));

graph.graph_add(step, lci.broadcast_x(left.buffer, 0));
graph.graph_while(step, left, exchange);

const origins = [];
for (const exchanges of [1, 0, 5]) {
  mine[0] = me;
  await overlap(graph.graph_bind(step, { exchanges: me === 0 ? exchanges : 0 }));
  origins.push(mine[0]);
}
console.log(`rank ${me} got the data of ranks ${origins.join(", ")}`);
lci.g_runtime_fina();
