// Neighbours exchange data only if the largest `a` of all ranks is at most the largest `b`.
//   lci run -n 3 examples/graph/conditional.ts [--offload]
import * as lci from "bun-lci";
import * as graph from "bun-lci/graph";
import { join_job, overlap, shared_numbers } from "./compute.ts";

const { me, next, previous } = join_job();

const step = graph.alloc_graph("time step");
const a = graph.graph_variable(step, "a", "int32", "value");
const b = graph.graph_variable(step, "b", "int32", "value");
const outbox = graph.graph_variable(step, "outbox", "buffer", "value");
const inbox = graph.graph_variable(step, "inbox", "buffer", "value");
const is_due = graph.graph_variable(step, "is_due", "int32", "reference");

const exchange = graph.alloc_graph("exchange");
graph.graph_add(exchange, lci.post_send_x(next, outbox.buffer));
graph.graph_add(exchange, lci.post_recv_x(previous, inbox.buffer));

graph.graph_add(step, lci.allreduce_x(a.buffer, a.buffer, "max"));
graph.graph_add(step, lci.allreduce_x(b.buffer, b.buffer, "max"));
graph.graph_add(step, graph.calculate_x(is_due, a, "<=", b));
graph.graph_if(step, is_due, exchange);

const has_exchanged = graph.alloc_variable("int32");
const buffers = { outbox: shared_numbers(2), inbox: shared_numbers(2) };
for (const time of [0, 1, 2, 3]) {
  buffers.outbox.set([me, time]);
  await overlap(
    graph.graph_bind(step, { ...buffers, a: time + me, b: 3 - me, is_due: has_exchanged }),
  );
  if (has_exchanged.value) console.log(`rank ${me} heard ${buffers.inbox.join(" at time ")}`);
}
lci.g_runtime_fina();
