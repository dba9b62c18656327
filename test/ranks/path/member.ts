// Runs in any graph: every path carries a message each way, and every collective runs.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { pattern, refuses, same } from "../../support/kit.ts";

const graph = paths.load_graph();
lci.g_runtime_init();
const me = await paths.join_graph_x(graph).promise();
const is_mine = (end) => end?.instance.group === me.group && end.instance.index === me.index;
const ends_of = ({ path, source }) => (source === "A" ? [path.A, path.B] : [path.B, path.A]);

// Paths may share a block, so each has its turn, in the file's order.
for (const { id, A, B } of graph.paths.filter(({ A, B }) => is_mine(A) || is_mine(B))) {
  const path = me.path(id);
  for (const [from, to] of [
    [A, B],
    [B, A],
  ]) {
    for (const [index, { size: most }] of from.send_buffers.entries()) {
      const size = Math.min(most, to.recv_buffers[index].size);
      if (is_mine(from)) {
        path.send_buffers[index].set(pattern(size, id + index));
        paths.path_gather_send(path, index, size);
      } else {
        assert.equal(paths.path_recv(path, index).size, size);
        same(path.recv_buffers[index].subarray(0, size), pattern(size, id + index));
      }
    }
  }
}

for (const { name, type, links } of graph.collectives) {
  const [is_source, is_dest] = [0, 1].map((side) => links.some((l) => is_mine(ends_of(l)[side])));
  const index = ends_of(links[0])[0].send_buffers.length - 1;
  if (type === "ONE2ONE") {
    const { outgoing, incoming } = me.one_to_one(name);
    for (const path of outgoing) paths.path_gather_send(path, 0, 0);
    for (const path of incoming) assert.equal(paths.path_recv(path).size, 0);
  } else if (!is_source && !is_dest) {
    for (const find of ["tree", "scatter_src", "gather_src"])
      refuses("LCI_INVALID_ARGUMENT", () => me[find](name));
  } else if (type === "BARRIER") {
    // Nobody leaves before the last has come, by the clock that all processes of a host share.
    const sleeper = ends_of(links.at(-1))[1];
    if (is_mine(sleeper)) await new Promise((resolve) => setTimeout(resolve, 50));
    console.log(`${name} entered ${Date.now()}`);
    paths.path_barrier(me.tree(name));
    console.log(`${name} left ${Date.now()}`);
    for (let i = 0; i < 20; i++) await paths.path_barrier_x(me.tree(name), index).promise();
  } else if (type === "REDUCE") {
    const [tree, count] = [me.tree(name), links.length + 1];
    for (let round = 0; round < 20; round++) {
      const data = Float64Array.of(round, 1);
      paths.path_reduce(tree, data, "sum", index);
      assert.deepEqual([...data], tree.parent ? [round, 1] : [round * count, count]);
    }
    const big = BigInt64Array.of(BigInt(me.index), tree.parent ? 1n : 2n ** 60n);
    await paths.path_reduce_x(tree, big, "max", index).scatter_result(true).promise();
    const highest = Math.max(...links.flatMap(ends_of).map(({ instance }) => instance.index));
    assert.deepEqual([...big], [BigInt(highest), 2n ** 60n]);
    const bits = Buffer.of(tree.parent ? 1 : 2);
    paths.path_reduce_x(tree, bits, (a, b) => a | b, index).scatter_result(true)();
    assert.equal(bits[0], 3);
  } else if (type === "SCATTER" && is_source) {
    const fan = me.scatter_src(name);
    const parts = fan.map((_, at) => ({ size: at + 1, src_offset: at, dest_offset: at }));
    refuses("LCI_INVALID_ARGUMENT", () => paths.path_scatter_send(fan, parts.slice(1)));
    paths.path_scatter_send(fan, parts, index);
  } else if (type === "SCATTER") {
    const { path, position } = me.scatter_dest(name);
    assert.deepEqual(paths.path_scatter_recv(path, index), {
      size: position + 1,
      offset: position,
    });
  } else if (is_source) {
    const { path, position } = me.gather_src(name);
    path.send_buffers[index].fill(position + 1, 0, 4);
    paths.path_gather_send(path, index, 4, 0, 4 * position);
  } else {
    const fan = me.gather_dest(name);
    const offsets = paths.path_gather_recv(fan, index).map(({ offset }) => offset);
    for (const [at, path] of fan.entries()) {
      assert.equal(offsets[at], 4 * at);
      same(path.recv_buffers[index].subarray(4 * at, 4 * at + 4), Buffer.alloc(4, at + 1));
    }
  }
}

refuses("LCI_INVALID_ARGUMENT", () => me.path(999));
refuses("LCI_INVALID_ARGUMENT", () => me.memory("none"));
paths.leave_graph(me);
refuses("LCI_FREED", () => paths.leave_graph(me));
paths.join_graph()[Symbol.dispose]();
lci.g_runtime_fina();
console.log("finalised");
