import { expectError, expectType } from "tsd";
import * as g from "../../src/graph/index.ts";
import * as lci from "../../src/index.ts";

const graph = g.alloc_graph();
const count = g.graph_variable(graph, "count", "int32");
const name = g.graph_variable_x(graph, "name", "string").initial("a")();
const data = g.alloc_variable("buffer");

expectType<g.Variable<"int32">>(count);
expectType<bigint>(g.alloc_variable("int64").value);
expectType<g.GraphNode>(g.graph_add(graph, lci.post_send_x(count.arg, data.buffer)));
expectType<g.GraphNode>(g.graph_add(graph, lci.allreduce_x(count.buffer, count.buffer)));
expectType<g.GraphNode>(g.graph_add(graph, g.alloc_buffer_x(data, count)));
expectType<g.BoundGraph>(g.graph_dup(g.graph_bind(graph)));
expectType<Promise<lci.Status>>(g.execute_x(graph).offload(true).promise());
g.callback_x((context, step) => expectType<number>(context.get(count) + step), count.arg);

expectError(g.graph_add(graph, lci.post_send(0, new Uint8Array(1))));
expectError(g.graph_add(graph, () => {}));
expectError(lci.post_send_x(name.arg, data.buffer));
expectError(lci.post_send_x(0, count.arg));
expectError(g.calculate_x(name, 1, "+", 1));
expectError(g.calculate_x(count, 1, "**", 1));
expectError(g.file_open_x(data, "path"));
expectError(g.alloc_variable("int32", "1"));
