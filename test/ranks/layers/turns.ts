// Collective steps that fail on one rank only. Afterwards the ranks must still pair the right ones.
import assert from "node:assert/strict";
import { join } from "node:path";
import * as graph from "../../../src/graph/index.ts";
import * as lci from "../../../src/index.ts";
import * as mailbox from "../../../src/mailbox/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import { run_cases } from "../../support/cases.ts";

const folder = process.argv[3];
const has_failed = (error) => error instanceof lci.LciError && error.code !== "LCI_TIMEOUT";
const fails = (builder) => assert.throws(builder.timeout(20_000), has_failed);

/** With `rounds`, the same sum is made so often in a loop. */
function summing(value, team, rounds) {
  const sum = graph.alloc_variable("int32");
  const allreduce = lci
    .allreduce_x(graph.alloc_variable("int32", value).buffer, sum.buffer)
    .team(team);
  if (rounds === undefined) return { sum, token: allreduce };
  const [body, token] = [graph.alloc_graph(), graph.alloc_graph()];
  const left = graph.alloc_variable("int32", rounds);
  graph.graph_add(body, allreduce);
  graph.graph_add(body, graph.calculate_x(left, left, "-", 1));
  graph.graph_while(token, left, body);
  return { sum, token };
}

function sum_of(value, offload, team, rounds) {
  const { sum, token } = summing(value, team, rounds);
  return graph
    .execute_x(token)
    .offload(offload)
    .timeout(20_000)
    .promise()
    .then(() => sum.value);
}

lci.set_g_default_attr({ shared: true });
await run_cases({
  async "in a graph, in place or offloaded"({ me, n }) {
    const [file, data, path] = ["file", "buffer", "value"].map((type) =>
      graph.alloc_variable(type),
    );
    graph.file_open_all(file, join(folder, "out"), "replace");
    if (me > 0) data.value = new Uint8Array(new SharedArrayBuffer(8));
    path.value = me > 0 ? join(folder, "other") : 5;
    for (const offload of [false, true]) {
      for (const token of [
        graph.file_write_all_x(file, data, 8 * me),
        graph.file_open_all_x(graph.alloc_variable("file"), path, "replace"),
        lci.broadcast_x(data.buffer, 1),
        lci.broadcast_x(lci.alloc_memory(8), me === 0 ? n : 1),
      ]) {
        fails(graph.execute_x(token).offload(offload));
        assert.equal(await sum_of(1, offload), n);
      }
    }
    fails(graph.file_write_all_x(file, data));
    fails(graph.file_write_all_x(file, new Uint8Array(8), me - 1));
    const signal = me === 0 ? AbortSignal.abort() : undefined;
    fails(graph.file_write_all_x(file, new Uint8Array(8)).signal(signal));
    fails(graph.file_open_all_x(file, join(folder, "out")).signal(signal));
    assert.equal(graph.file_write_all(file, new Uint8Array(8), 8 * me).size, 8);
  },

  "on the symmetric heap"({ me, n }) {
    process.env.LCI_SHMEM_HEAP_SIZE = me === 0 ? "lots" : "4K";
    fails(shmem.init_x());
    shmem.init(4096);
    const [array, freed] = [shmem.alloc(Int32Array, 2), shmem.alloc(Int32Array, 2)];
    shmem.free(freed);
    fails(shmem.free_x(me === 0 ? array.subarray(1) : array));
    fails(shmem.alloc_x(Int32Array, me - 1));
    fails(shmem.broadcast_x(me === 0 ? freed : array, 1));
    fails(shmem.barrier_all_x().signal(me === 0 ? AbortSignal.abort() : undefined));
    shmem.reduce(array.fill(1), array);
    assert.deepEqual([...array], [n, n]);
    shmem.fina();
  },

  async "offloaded on some ranks only"({ me, n }) {
    const team = lci.alloc_team([...Array(n).keys()]);
    assert.equal(await sum_of(1, true, team), n);
    const runs = [1, 100].map((value, at) => sum_of(value, (at === 0) === (me === 0), team));
    const errors = (await Promise.allSettled(runs)).map(({ reason }) => reason);
    assert.ok(errors.every(has_failed), `${errors}`);
    // The others may first hear that this rank has given up.
    const named = Int32Array.of(/offloaded on some ranks only/.test(`${errors}`));
    lci.allreduce(named, named);
    assert.ok(named[0] > 0);
  },

  async "offloaded on some ranks only, after others on all"({ me, n }) {
    for (const rounds of [undefined, 2]) {
      for (const is_awaited of [false, true]) {
        const team = lci.alloc_team([...Array(n).keys()]);
        assert.equal(await sum_of(1, true, team, rounds), n);
        const mixed = (at) => sum_of(100 ** at, (at === 0) === (me === 0), team, rounds);
        const runs = is_awaited ? [mixed(0)] : [mixed(0), mixed(1)];
        for (const { reason } of await Promise.allSettled(runs))
          assert.ok(has_failed(reason), `${rounds} ${is_awaited}: ${reason}`);
        lci.barrier();
      }
    }
  },

  async "offloaded as a loop on one rank, and unrolled on the others"({ me, n }) {
    for (const is_overlapped of [false, true]) {
      const runs = me === 0 ? [sum_of(1, true, undefined, 3)] : [];
      while (me > 0 && runs.length < 3) {
        runs.push(sum_of(1, true));
        if (!is_overlapped) await runs.at(-1);
      }
      if (!is_overlapped) await runs[0];
      assert.equal(await sum_of(10, false), 10 * n);
      for (const sum of await Promise.all(runs)) assert.equal(sum, n);
    }
  },

  async "begun by a handler that is due, after an offloaded one"({ me, n }) {
    const sums = [];
    const handler = lci.alloc_handler(() => sums.push(sum_of(100, false)));
    for (let round = 0; round < 4; round++) {
      // The later rank finds that the others' messages are there already.
      if (me === round % n)
        lci.progress_until(
          (
            (end) => () =>
              Date.now() > end
          )(Date.now() + 20),
        );
      lci.idiom.defer(() => lci.comp_signal(handler, lci.idiom.make_status({})));
      sums.push(sum_of(1, true), sum_of(10, false));
      lci.progress_until(() => sums.length === 3);
      assert.deepEqual(await Promise.all(sums.splice(0)), [n, 10 * n, 100 * n]);
    }
  },

  async "in place, while an offloaded loop waits for it"({ n }) {
    using stream = graph.alloc_stream_x().offload(true)();
    const { token, sum } = summing(1, undefined, 2);
    graph.stream_pause(stream);
    graph.stream_enqueue(stream, token);
    assert.equal(await sum_of(10, false), 10 * n);
    graph.stream_sync(stream);
    assert.equal(sum.value, n);
  },

  async "offloaded in runs of different sizes, between others in place"({ me, n }) {
    for (let round = 0; round < 70; round++) {
      const sums = [1, 100].map((value) => graph.alloc_variable("int32", value));
      const tokens = sums.map((sum) => lci.allreduce_x(sum.buffer, sum.buffer));
      const both = graph.alloc_graph();
      for (const token of tokens) graph.graph_add(both, token);
      for (const token of me === 0 ? [both] : tokens) graph.execute_x(token).offload(true)();
      assert.deepEqual(
        sums.map(({ value }) => value),
        [n, 100 * n],
      );
      lci.barrier();
    }
  },

  "another layer's operation is not offloaded as the core's of that name"() {
    for (const token of [mailbox.flush_x(0), shmem.fence_x()])
      assert.throws(graph.execute_x(token).offload(true), /acts on the thread that calls it/);
  },
});
