// Every case runs in place and offloaded. Arguments: the route, then "offload" or "in_place".
import assert from "node:assert/strict";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, readlinkSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import * as g from "../../../src/graph/index.ts";
import * as lci from "../../../src/index.ts";
import {
  compute_until,
  pattern,
  rejects,
  run_cases,
  same,
  trade_regions,
  until,
} from "../../support/kit.ts";
import { step } from "./steps.ts";

const offload = process.argv[3] === "offload";
lci.set_g_default_attr({ shared: offload });

const executing = (token) => g.execute_x(token).offload(offload);
const run = (token) => executing(token)();
const stream_here = () => g.alloc_stream_x().offload(offload)();
const shared = (Type, length) => new Type(new SharedArrayBuffer(length * Type.BYTES_PER_ELEMENT));
const noting = (log, entry) => g.callback_x(step("record"), [log, entry]);
const entries = (log) => [...log.subarray(1, log[0] + 1)];
const WORD = new Uint8Array(0);

function shared_pattern(size, seed) {
  const bytes = shared(Uint8Array, size);
  bytes.set(pattern(size, seed));
  return bytes;
}

function failing(token) {
  try {
    run(token);
  } catch (error) {
    assert.ok(error instanceof lci.LciError, String(error));
    return g.get_failure(error);
  }
  assert.fail("it did not fail");
}

function open_paths() {
  return readdirSync("/proc/self/fd").flatMap((fd) => {
    try {
      return readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return [];
    }
  });
}

function endless() {
  const graph = g.alloc_graph();
  const top = g.graph_nop(graph);
  g.graph_goto(graph, top, top);
  return graph;
}

await run_cases({
  "sendrecv is a token that waits beside others"({ me, next, prev }) {
    const [graph, inboxes] = [
      g.alloc_graph(),
      [shared(Uint8Array, 70_000), shared(Uint8Array, 70_000)],
    ];
    for (const tag of me % 2 ? [0, 1] : [1, 0])
      g.graph_add(
        graph,
        lci.sendrecv_x(next, shared_pattern(70_000, me + tag), prev, inboxes[tag], tag),
      );
    run(graph);
    for (const tag of [0, 1]) same(inboxes[tag], pattern(70_000, prev + tag));
  },

  "a graph runs where it is told to, and ends into anything": async () => {
    const place = g.alloc_variable("string");
    const token = g.callback_x(step("where"));
    assert.ok(executing(token).into(place)().is_done());
    assert.equal(place.value, offload ? "worker" : "main");
    const [cq, sync, counter] = [lci.alloc_cq(), lci.alloc_sync(), lci.alloc_counter()];
    const seen = [];
    for (const comp of [cq, sync, counter, lci.alloc_handler((status) => seen.push(status))])
      assert.ok(executing(token).comp(comp).allow_done(false).user_context(7)().is_posted());
    assert.equal(until(() => lci.cq_pop(cq)).user_context, 7);
    assert.equal(lci.sync_wait(sync)[0].user_context, 7);
    until(() => lci.counter_get(counter) === 1 && seen.length === 1);
    assert.equal((await executing(g.alloc_graph()).user_context(8).promise()).user_context, 8);
  },

  "graphs exchange messages of every size with plain posts": async ({ me, next, prev }) => {
    for (const size of [0, 8, 20_000, 3_000_000]) {
      const graph = g.alloc_graph();
      const inbox = shared(Uint8Array, size);
      g.graph_add(graph, lci.post_recv_x(prev, inbox, 1));
      g.graph_add(graph, lci.post_send_x(prev, shared_pattern(size, me), 2));
      const [, { buffer }] = await Promise.all([
        executing(graph).promise(),
        lci.post_recv_x(next, null, 2).promise(),
        lci.post_send_x(next, pattern(size, me + 9), 1).promise(),
      ]);
      same(inbox, pattern(size, prev + 9));
      same(buffer, pattern(size, next));
    }
  },

  "a loop talks to a peer's loop that runs in place": ({ me }) => {
    if (me > 1) return;
    const [graph, body] = [g.alloc_graph(), g.alloc_graph()];
    const left = g.graph_variable(graph, "left", "int32", "value");
    const ball = g.graph_variable(graph, "ball", "int64", "reference");
    const [send, receive] = [lci.post_send_x, lci.post_recv_x].map((post) =>
      post(1 - me, ball.buffer),
    );
    const bump = g.calculate_x(ball, ball, "+", 1);
    for (const token of me === 0 ? [send, receive, bump] : [receive, bump, send])
      g.graph_add(body, token);
    g.graph_add(body, g.calculate_x(left, left, "-", 1));
    g.graph_while(graph, left, body);
    const count = g.alloc_variable("int64", 2n ** 60n);
    const bound = g.graph_bind(graph, { left: 50, ball: count });
    for (let time = 0; time < 3; time++) executing(bound).offload(offload && me === 0)();
    assert.equal(count.value, 2n ** 60n + BigInt(300 - me));
  },

  "puts, gets, atomics, active messages and probes": ({ me, next, prev }) => {
    const window = new BigInt64Array([5n, 0n]);
    const { mr, rmr } = trade_regions(window, prev, next);
    const cq = lci.alloc_cq();
    const id = lci.register_rcomp(cq);
    const graph = g.alloc_graph();
    const [old, back] = [g.alloc_variable("int64"), g.alloc_variable("int64")];
    const [size, message] = [g.alloc_variable("int32"), g.alloc_variable("buffer")];
    const region = g.graph_variable(graph, "region", "value", "value");
    g.graph_add_x(graph, lci.post_atomic_x(next, "add", me + 1, region.arg)).into(old)();
    const put = g.graph_add(
      graph,
      lci.post_put_x(next, old.buffer, rmr, 8).comp_semantic("network"),
    );
    const get = g.graph_add(graph, lci.post_get_x(next, back.buffer, rmr, 8), put);
    g.graph_add(
      graph,
      lci.post_am_x(next, back.buffer, id),
      g.graph_add(graph, lci.flush_x(next), get),
    );
    g.graph_add(graph, lci.post_comm_x("out", next, shared_pattern(33, 1)).tag(4));
    const probed = g.graph_add_x(graph, lci.probe_x(prev, 4)).into({ size })();
    g.graph_add_x(graph, lci.post_recv_x(prev, null, 4), probed).into(message)();
    run(g.graph_bind(graph, { region: rmr }));
    assert.equal(until(() => lci.cq_pop(cq)).buffer[0], 5);
    assert.deepEqual([old.value, back.value, size.value], [5n, 5n, 33]);
    assert.deepEqual([...window], [BigInt(6 + prev), 5n]);
    same(message.value, pattern(33, 1));
    lci.barrier();
    lci.deregister_memory(mr);
  },

  "every collective": ({ me, n }) => {
    const graph = g.alloc_graph();
    const ranks = [...Array(n).keys()];
    const filled = (length) => shared(Int32Array, length).fill(me + 1);
    const total = (n * (n + 1)) / 2;
    const counted = ranks.map((rank) => rank + 1);
    const expected = [];
    for (const [make, sent, result] of [
      [(_, recv) => lci.broadcast_x(recv, n - 1), 1, [n]],
      [(send, recv) => lci.reduce_x(send, recv, "sum", 0), 1, [me === 0 ? total : me + 1]],
      [(send, recv) => lci.allreduce_x(send, recv, "sum"), 1, [total]],
      [(send, recv) => lci.reduce_scatter_x(send, recv, "sum"), n, [total]],
      [(send, recv) => lci.scan_x(send, recv, "sum"), 1, [((me + 1) * (me + 2)) / 2]],
      [
        (send, recv) => lci.gather_x(send, recv, 0),
        1,
        me === 0 ? counted : ranks.map(() => me + 1),
      ],
      [(send, recv) => lci.scatter_x(send, recv, 0), n, [1]],
      [(send, recv) => lci.allgather_x(send, recv), 1, counted],
      [(send, recv) => lci.alltoall_x(send, recv), n, counted],
    ]) {
      const recv = filled(result.length);
      g.graph_add(graph, make(filled(sent), recv));
      expected.push([recv, result]);
    }
    g.graph_add(graph, lci.barrier_x());
    run(graph);
    for (const [recv, result] of expected) assert.deepEqual([...recv], result);
  },

  "collectives start in one order, whichever is ready first": async ({ me, n }) => {
    const graph = g.alloc_graph();
    const sums = [1, 100].map((value) => shared(Int32Array, 1).fill(value));
    const delay = g.graph_add(graph, g.callback_x(step("slowly")));
    for (const [at, sum] of sums.entries())
      g.graph_add(graph, lci.allreduce_x(sum, sum), at === me % 2 ? delay : []);
    await executing(graph).promise();
    assert.deepEqual([sums[0][0], sums[1][0]], [n, 100 * n]);
  },

  "teams of the same ranks stay apart, in any order": async ({ me, n }) => {
    const ranks = lci.get_default_team().ranks;
    const sums = [1, 100].map((value) => shared(Int32Array, 1).fill(value));
    const tokens = sums.map((sum) => lci.allreduce_x(sum, sum).team(lci.alloc_team(ranks)));
    if (me === 0) tokens.reverse();
    await Promise.all(tokens.map((token) => executing(token).promise()));
    assert.deepEqual([sums[0][0], sums[1][0]], [n, 100 * n]);
    run(me === 0 ? lci.barrier_x().team(lci.get_default_team()) : lci.barrier_x());
  },

  "a team is a parameter": ({ me, n }) => {
    const graph = g.alloc_graph();
    const team = g.graph_variable(graph, "team", "value", "value");
    const count = g.alloc_variable("int32");
    g.graph_add(graph, g.assign_x(count, 1));
    g.graph_add(graph, lci.allreduce_x(count.buffer, count.buffer).team(team.arg));
    g.graph_add(graph, g.remote_barrier_x(0).team(team.arg));
    const parity = lci.team_split(me % 2);
    for (const [given, size] of [
      [parity, (n + 1 - (me % 2)) >> 1],
      [lci.get_default_team(), n],
      [parity, parity.rank_n],
    ]) {
      run(g.graph_bind(graph, { team: given }));
      assert.equal(count.value, size);
    }
  },

  "the remote barrier waits for the watched rank alone": async ({ me, n }) => {
    if (me === 0) {
      for (let rank = 1; rank < n; rank++) lci.post_recv(rank, WORD, 1);
      run(g.remote_barrier_x(0, 1));
      run(g.remote_barrier_x(0, 2));
      for (let rank = 1; rank < n; rank++) lci.post_send(rank, WORD, 2);
      return;
    }
    await rejects("LCI_TIMEOUT", g.remote_barrier_x(0, 1).timeout(20).promise());
    const passed = executing(g.remote_barrier_x(0, 1)).promise();
    lci.post_send(0, WORD, 1);
    await passed;
    // Rank 0 gets here without this rank's second barrier.
    lci.post_recv(0, WORD, 2);
    g.remote_barrier(0, 2);
  },

  "a threshold join goes on before the last of its nodes": ({ me }) => {
    const graph = g.alloc_graph();
    const log = shared(Int32Array, 8);
    const receives = [1, 2, 3].map((tag) => g.graph_add(graph, lci.post_recv_x(me, WORD, tag)));
    for (const tag of [1, 3]) g.graph_add(graph, lci.post_send_x(me, WORD, tag));
    const enough = g.graph_add(graph, noting(log, 1), g.graph_join(graph, receives, 2));
    g.graph_add(graph, lci.post_send_x(me, WORD, 2), enough);
    g.graph_add(graph, noting(log, 2), g.graph_join(graph, receives));
    const bound = g.graph_bind(graph);
    run(bound);
    run(bound);
    assert.deepEqual(entries(log), [1, 2, 1, 2]);
  },

  "callbacks use variables, promises, posts and retries": async ({ me }) => {
    const graph = g.alloc_graph();
    const n = g.graph_variable(graph, "n", "int32", "reference");
    const [calls, inbox] = [shared(Int32Array, 1), shared(Int32Array, 1)];
    const first = g.graph_add_x(graph, g.callback_x(step("slowly"), 21)).into(n)();
    const doubled = g.graph_add(graph, g.callback_x(step("double")), first);
    const received = g.graph_add(graph, g.callback_x(step("receive"), [me, inbox, 6]));
    g.graph_add(graph, lci.post_send_x(me, n.buffer, 6), doubled);
    g.graph_add(graph, g.copy_buffer_x(calls, inbox), [
      received,
      g.graph_add(graph, g.callback_x(step("third_time"), calls)),
    ]);
    await executing(g.graph_bind(graph, { n: g.alloc_variable("int32") })).promise();
    assert.equal(calls[0], 42);
    const late = g.alloc_variable("string");
    const awaiting = { module: new URL("./slow_module.ts", import.meta.url), export: "default" };
    await executing(g.callback_x(awaiting)).into(late).promise();
    assert.equal(late.value, "loaded");
    const missing = failing(g.callback_x(step("absent")));
    assert.match(missing.error.message, /exports no function "absent"/);
  },

  "after an error nothing starts, what runs finishes, and the node is known": async ({ me }) => {
    const graph = g.alloc_graph("doomed");
    const [log, inbox] = [shared(Int32Array, 8), shared(Uint8Array, 1)];
    const rank = g.graph_variable(graph, "rank", "int32", "value");
    const running = g.graph_add(graph, lci.post_recv_x(me, inbox, 1));
    const begun = g.graph_add(graph, lci.post_send_x(me, WORD, 2));
    const wrong = g.graph_add_x(graph, lci.post_send_x(rank.arg, WORD, 3), begun).name("greet")();
    for (const after of [running, wrong]) g.graph_add(graph, noting(log, 1), after);
    const bound = g.graph_bind(graph, { rank: 99 });
    assert.equal(g.get_failure(bound), undefined);
    for (const token of [bound, g.graph_dup(bound)]) {
      const cq = lci.alloc_cq();
      executing(token).comp(cq)();
      lci.post_recv(me, WORD, 2);
      await rejects("LCI_TIMEOUT", lci.cq_pop_x(cq).timeout(100).promise());
      lci.post_send(me, Uint8Array.of(9), 1);
      const { error } = until(() => lci.cq_pop(cq));
      assert.match(
        error.message,
        /"greet" of the graph "doomed" failed: post_send: there is no rank 99/,
      );
      const { node, operation, args } = g.get_failure(token);
      assert.deepEqual([node, operation, args.rank, args.tag], [wrong, "post_send", 99, 3]);
      assert.equal(g.get_failure(error).node, wrong);
      assert.deepEqual([inbox[0], entries(log)], [9, []]);
      assert.throws(() => run(token), /has failed, and cannot run again/);
    }
  },

  "errors keep their code and cause": ({ me }) => {
    lci.post_send(me, new Uint8Array(9), 1);
    assert.equal(
      failing(lci.post_recv_x(me, shared(Uint8Array, 2), 1)).error.code,
      "LCI_TRUNCATED",
    );
    const { cause } = failing(g.callback_x(step("fail"), "no luck")).error;
    assert.deepEqual([cause.name, cause.message], ["RangeError", "no luck"]);
    const empty = g.alloc_variable_x("buffer").name("inbox")();
    assert.match(
      failing(lci.post_recv_x(me, empty.buffer)).error.message,
      /"inbox" holds no buffer/,
    );
  },

  "endless loops, receives, sends and promises can be cancelled": async ({ me, next }) => {
    const spinning = g.alloc_graph();
    g.graph_while(spinning, g.alloc_variable("int8", 1), g.alloc_graph());
    const waiting = g.alloc_graph();
    g.graph_add(waiting, lci.post_recv_x(next, WORD, 50));
    g.graph_add(waiting, lci.post_send_x(next, WORD, 51).synchronous(true));
    g.graph_add(waiting, lci.probe_x(next, 52));
    for (const graph of [endless(), spinning, waiting]) {
      const bound = g.graph_bind(graph);
      assert.throws(executing(bound).timeout(10), { code: "LCI_TIMEOUT" });
      await rejects("LCI_CANCELLED", executing(bound).signal(AbortSignal.timeout(10)).promise());
      await rejects("LCI_CANCELLED", executing(bound).signal(AbortSignal.abort()).promise());
    }
    await rejects(
      "LCI_TIMEOUT",
      executing(g.callback_x(step("never")))
        .timeout(10)
        .promise(),
    );
    assert.throws(executing(lci.post_recv_x(me, WORD, 50)).timeout(5), { code: "LCI_TIMEOUT" });
    lci.post_send(me, WORD, 50);
    lci.post_recv(me, WORD, 50);
  },

  "files are written, sized, read and closed": () => {
    const folder = mkdtempSync(`${tmpdir()}/lci-graph-`);
    const [path, bytes] = [`${folder}/naïve file`, shared_pattern(2_500_000, 3)];
    const graph = g.alloc_graph();
    const file = g.graph_variable(graph, "file", "file");
    const size = g.graph_variable(graph, "size", "float64");
    const [copy, read] = [g.alloc_variable("buffer"), g.alloc_variable("uint32")];
    g.graph_add(graph, g.file_open_x(file, path, "replace"));
    const written = g.graph_add(graph, g.file_write_x(file, bytes, 10));
    g.graph_add(graph, g.file_size_x(size, file), written);
    g.graph_add(graph, g.alloc_buffer_x(copy, size));
    g.graph_add_x(graph, g.file_read_x(file, copy, 10)).into(read)();
    const leaving_it_open = g.graph_dup(graph);
    g.graph_add(graph, g.file_close_x(file).durable(true));
    for (const token of [graph, leaving_it_open]) {
      run(token);
      assert.deepEqual([copy.value.length, read.value], [2_500_010, 2_500_000]);
      same(copy.value.subarray(0, read.value), bytes);
      assert.ok(!open_paths().includes(path));
    }
    run(g.free_buffer_x(copy));
    assert.equal(copy.is_set, false);
    g.graph_add(graph, g.file_size_x(size, file));
    assert.equal(failing(graph).error.code, "LCI_FREED");
    const { error } = failing(g.file_open_x(g.alloc_variable("file"), `${folder}/absent`));
    assert.match(error.message, /absent.*ENOENT/);
    rmSync(folder, { recursive: true });
  },

  "a collective write fails on every rank if it fails on one": async ({ me, n }) => {
    const made = me === 0 ? mkdtempSync(`${tmpdir()}/lci-graph-`) : "";
    const path = `${await lci.broadcast_value(made, 0)}/all`;
    const file = g.alloc_variable("file");
    const own = shared(Uint8Array, 2).fill(me);
    run(g.file_open_all_x(file, path, "replace"));
    run(g.file_write_all_x(file, own, 2 * me));
    assert.deepEqual(
      [...readFileSync(path)],
      [...Array(2 * n).keys()].map((at) => at >> 1),
    );
    lci.barrier();
    if (me === 1) g.file_close(file);
    const { error } = failing(g.file_write_all_x(file, own));
    assert.deepEqual(
      [error.code, error.rank],
      me === 1 ? ["LCI_FREED", undefined] : ["LCI_PEER_FAILED", 1],
    );
    if (me !== 1) g.file_close(file);
    const absent = failing(g.file_open_all_x(file, me === 1 ? `${path}/absent` : path));
    assert.equal(absent.error.code, me === 1 ? "LCI_INVALID_ARGUMENT" : "LCI_PEER_FAILED");
    assert.ok(!open_paths().includes(path));
    if (me === 0) rmSync(made, { recursive: true });
  },

  "a stream keeps its order, with futures between its operations": ({ me, next, prev }) => {
    using stream = stream_here();
    const [size, data] = [g.alloc_variable("float64"), g.alloc_variable("buffer")];
    const sum = g.alloc_variable("int32");
    const graph = g.alloc_graph();
    g.graph_add(graph, g.calculate_x(sum, sum, "+", 1));
    const bump = g.graph_bind(graph);
    const log = shared(Int32Array, 2001);
    g.stream_enqueue(stream, lci.post_recv_x(prev, size.buffer, 1));
    g.stream_enqueue(stream, g.alloc_buffer_x(data, size));
    g.stream_enqueue(stream, lci.post_recv_x(prev, data.buffer, 2));
    for (let count = 0; count < 2000; count++) {
      g.stream_enqueue(stream, noting(log, sum.arg));
      g.stream_enqueue(stream, bump);
    }
    assert.deepEqual(entries(log), []);
    lci.barrier();
    lci.post_send(next, Float64Array.of(100 + me), 1);
    lci.post_send(next, pattern(100 + me, me), 2);
    g.stream_sync(stream);
    same(data.value, pattern(100 + prev, prev));
    assert.deepEqual(entries(log), [...Array(2000).keys()]);
    sum.value = -5;
    g.stream_enqueue(stream, bump);
    g.stream_sync(stream);
    assert.equal(sum.value, -4);
  },

  "a stream pauses, resumes and syncs": async ({ me }) => {
    using stream = stream_here();
    const log = shared(Int32Array, 8);
    g.stream_pause(stream);
    g.stream_enqueue(stream, noting(log, 1));
    const first = g.stream_sync_x(stream).promise();
    await rejects("LCI_TIMEOUT", g.stream_sync_x(stream).timeout(30).promise());
    assert.deepEqual([g.stream_is_paused(stream), entries(log)], [true, []]);
    g.stream_enqueue(stream, lci.post_recv_x(me, WORD, 1));
    g.stream_enqueue(stream, noting(log, 2));
    g.stream_resume(stream);
    await first;
    assert.deepEqual(entries(log), [1]);
    g.stream_pause(stream);
    const sync = lci.alloc_sync();
    assert.ok(g.stream_sync(stream, sync).is_posted());
    lci.post_send(me, WORD, 1);
    await rejects(
      "LCI_CANCELLED",
      g.stream_sync_x(stream).signal(AbortSignal.timeout(30)).promise(),
    );
    assert.deepEqual(entries(log), [1]);
    g.stream_sync(stream);
    assert.deepEqual([g.stream_is_paused(stream), entries(log)], [false, [1, 2]]);
    assert.ok(!lci.sync_wait(sync)[0].is_error());
    assert.ok(g.stream_sync(stream, sync).is_done());
  },

  "a stream stops for good at an error, and freeing cancels it": async ({ me }) => {
    const [stream, stuck] = [stream_here(), stream_here()];
    const log = shared(Int32Array, 8);
    g.stream_pause(stream);
    g.stream_enqueue(stream, noting(log, 1));
    g.stream_enqueue(stream, g.callback_x(step("fail"), "no luck"));
    g.stream_enqueue(stream, noting(log, 2));
    assert.throws(() => g.stream_sync(stream), /no luck/);
    assert.throws(() => g.stream_enqueue(stream, noting(log, 3)), /no luck/);
    assert.deepEqual([g.get_failure(stream).operation, entries(log)], ["callback", [1]]);
    g.free_stream(stream);
    assert.throws(() => g.stream_pause(stream), { code: "LCI_FREED" });
    g.stream_enqueue(stuck, lci.post_recv_x(me, WORD, 60));
    const synced = rejects("LCI_CANCELLED", g.stream_sync_x(stuck).promise());
    g.stream_pause(stuck);
    g.free_stream(stuck);
    await synced;
    using limited = stream_here();
    g.stream_enqueue_x(limited, endless()).timeout(5)();
    assert.throws(() => g.stream_sync(limited), { code: "LCI_TIMEOUT" });
  },

  "when a run has ended, peers need nothing more from its thread": async ({ me }) => {
    const folder = await lci.broadcast_value(
      me === 0 ? mkdtempSync(`${tmpdir()}/lci-graph-`) : "",
      0,
    );
    const bytes = shared_pattern(10_000, 5);
    if (me === 0) {
      const graph = g.alloc_graph();
      for (let count = 0; count < 300; count++) g.graph_add(graph, lci.post_send_x(1, bytes, 7));
      run(graph);
      compute_until(() => readdirSync(folder).length > 0);
      rmSync(folder, { recursive: true });
    } else if (me === 1) {
      for (let count = 0; count < 300; count++) same(lci.post_recv(0, null, 7).buffer, bytes);
      mkdirSync(`${folder}/received`);
    }
  },

  "many graphs run at once, and again": async ({ me, next, prev }) => {
    const inboxes = Array.from({ length: 40 }, () => shared(Int32Array, 1));
    const graphs = inboxes.map((inbox, tag) => {
      const graph = g.alloc_graph();
      g.graph_add(graph, lci.post_recv_x(prev, inbox, tag));
      g.graph_add(graph, lci.post_send_x(next, shared(Int32Array, 1).fill(100 * me + tag), tag));
      return g.graph_bind(graph);
    });
    for (const chosen of [graphs, graphs, graphs.toReversed()]) {
      for (const inbox of inboxes) inbox[0] = -1;
      await Promise.all(chosen.map((graph) => executing(graph).promise()));
      for (const [tag, inbox] of inboxes.entries()) assert.equal(inbox[0], 100 * prev + tag);
    }
  },

  ...(offload && {
    "graphs and streams finish while every caller computes": ({ me, n, next, prev }) => {
      const [inbox, sum, log] = [
        shared(Uint8Array, 1 << 20),
        shared(Int32Array, 1).fill(1),
        shared(Int32Array, 4),
      ];
      const graph = g.alloc_graph();
      const sent = g.graph_add(graph, lci.post_send_x(next, shared_pattern(1 << 20, me)));
      const received = g.graph_add(graph, lci.post_recv_x(prev, inbox));
      g.graph_add(graph, lci.allreduce_x(sum, sum), [sent, received]);
      using stream = stream_here();
      g.stream_enqueue(stream, graph);
      g.stream_enqueue(stream, noting(log, 1));
      compute_until(() => Atomics.load(log, 0) === 1);
      same(inbox, pattern(1 << 20, prev));
      assert.equal(sum[0], n);
      lci.barrier();
    },

    "a collective that only some offload fails on all, and a new team works": ({ me, n }) => {
      const ranks = [...Array(n).keys()];
      const sum = shared(Int32Array, 1).fill(1);
      const summing = (team) => executing(lci.allreduce_x(sum, sum).team(team));
      const spoilt = lci.alloc_team(ranks);
      const mixed = summing(spoilt).offload(me === 0);
      assert.throws(mixed.timeout(20_000), { code: "LCI_INVALID_ARGUMENT" });
      sum.fill(1);
      summing(lci.alloc_team(ranks))();
      assert.equal(sum[0], n);
    },

    "other shared devices and engines cross": ({ me, next, prev }) => {
      const [device, engine] = [lci.alloc_device(), lci.alloc_matching_engine()];
      const on_both = (post) => post.device(device).matching_engine(engine);
      run(on_both(lci.post_send_x(next, shared_pattern(8, me))));
      same(on_both(lci.post_recv_x(prev, null))().buffer, pattern(8, prev));
    },

    "what cannot cross threads is refused before anything starts": ({ me }) => {
      const log = shared(Int32Array, 4);
      const own_buffer = g.alloc_variable_x("buffer", new Uint8Array(1)).name("mine")();
      for (const [token, reason] of [
        [
          lci.post_send_x(me, new Uint8Array(1)),
          /"odd" cannot be offloaded: a buffer is not shared/,
        ],
        [
          lci.post_send_x(me, own_buffer.buffer),
          /"mine" cannot be offloaded: a buffer is not shared/,
        ],
        [g.callback_x(() => {}), /"odd" cannot be offloaded: a function/],
        [g.callback_x(step("where"), new Map([[1, () => {}]])), /cannot be offloaded/],
        [
          lci.post_send_x(me, WORD).signal(new AbortController().signal),
          /AbortSignal belongs to its thread/,
        ],
        [
          lci.post_send_x(me, WORD).matching_engine(lci.alloc_matching_engine_x().shared(false)()),
          /not shared/,
        ],
        [lci.alloc_memory_x(8), /alloc_memory: it acts on the thread that calls it/],
      ]) {
        const graph = g.alloc_graph();
        g.graph_add(graph, noting(log, 1));
        g.graph_add_x(graph, token).name("odd")();
        assert.throws(() => run(graph), reason);
      }
      const result = g.alloc_variable("value");
      assert.throws(
        executing(g.callback_x(step("make_function"))).into(result),
        /cannot come back/,
      );
      assert.deepEqual(entries(log), []);
    },
  }),
});
