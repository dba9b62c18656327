// Paths whose other end is not this library: plain sockets on loopback, and the program's own memory.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { run_cases } from "../../support/cases.ts";
import { refuses, rejects } from "../../support/kit.ts";

const HOST = "127.0.0.1";

async function serve(on_connection) {
  const server = createServer(on_connection).listen(0, HOST);
  await once(server, "listening");
  return [server.unref(), server.address().port];
}

async function free_port() {
  const [server, port] = await serve();
  await once(server.close(), "close");
  return port;
}

async function call(port) {
  for (;;) {
    const socket = connect(port, HOST);
    if (await once(socket, "connect").catch(() => sleep(10)))
      return socket.on("error", () => {}).resume();
  }
}

const creating = (kind, port, endpoint = "A") =>
  paths.path_create_x(`${kind} -IP=${HOST} -port=${port}`, endpoint, [10], [4]).timeout(60_000);

await run_cases({
  async "a one-sided socket carries bare bytes"() {
    const [, port] = await serve((socket) => socket.once("data", (data) => socket.end(data)));
    const path = await creating("OneSidedSocket -client", port).promise();
    path.send_buffers[0].set(Buffer.from("0123456789"));
    refuses("LCI_OUT_OF_BOUNDS", () => paths.path_send(path, 0, 1, 0, 1));
    paths.path_send(path);
    let heard = "";
    while (heard.length < 10) {
      const { size } = await paths.path_recv_x(path).promise();
      heard += Buffer.from(path.recv_buffers[0].subarray(0, size));
    }
    assert.equal(heard, "0123456789");
    await rejects("LCI_PEER_FAILED", paths.path_recv_x(path).promise());
    paths.path_destroy(path);
  },

  async "a gather that gives up leaves a one-sided socket's bytes in order"() {
    const [, port] = await serve((socket) => socket.write("01234567"));
    const path = await creating("OneSidedSocket -client", port).promise();
    const stop = new AbortController();
    const gather = paths.path_gather_recv_x([path, path, path]).signal(stop.signal).promise();
    await lci.progress_until_x(() => path.recv_buffers[0][3] === "7".charCodeAt(0)).promise();
    stop.abort();
    await rejects("LCI_CANCELLED", gather);
    for (const text of ["0123", "4567"]) {
      paths.path_recv(path);
      assert.equal(Buffer.from(path.recv_buffers[0]).toString(), text);
    }
    paths.path_destroy(path);
  },

  async "so do two gathers that give up, the older first"() {
    const [, port] = await serve((socket) => socket.write("01234567"));
    const [path, silent] = [
      await creating("OneSidedSocket -client", port).promise(),
      await creating(
        "OneSidedSocket -client",
        (await serve((socket) => socket.resume()))[1],
      ).promise(),
    ];
    const gather = (ms) => paths.path_gather_recv_x([path, silent]).timeout(ms).promise();
    await Promise.all([100, 200].map((ms) => rejects("LCI_TIMEOUT", gather(ms))));
    for (const text of ["0123", "4567"]) {
      paths.path_recv(path);
      assert.equal(Buffer.from(path.recv_buffers[0]).toString(), text);
    }
    for (const each of [path, silent]) paths.path_destroy(each);
  },

  async "finalisation finishes a send that has started"() {
    const size = 32 << 20;
    let closed = null;
    let total = 0;
    const [, port] = await serve((socket) => {
      closed = once(socket, "close");
      setTimeout(
        () =>
          socket.on("data", ({ length }) => {
            total += length;
          }),
        200,
      );
    });
    const interconnect = `OneSidedSocket -client -IP=${HOST} -port=${port}`;
    const workerData = { interconnect, size };
    await once(new Worker(new URL("./hasty_sender.ts", import.meta.url), { workerData }), "exit");
    await closed;
    assert.equal(total, size);
  },

  async "a TCP path takes messages while its thread waits for something else"() {
    const [port, size] = [await free_port(), 8 << 20];
    const end = (role, ...args) =>
      paths.path_create_x(`Socket -external ${role} -IP=${HOST} -port=${port}`, ...args).promise();
    const ends = await Promise.all([end("-server", "A", [size]), end("-client", "B", [], [size])]);
    for (let left = 6; left > 0; left--) paths.path_send_x(ends[0]).timeout(10_000)();
    for (let left = 6; left > 0; left--) assert.equal(paths.path_recv(ends[1]).size, size);
    await Promise.all(ends.map((each) => paths.path_destroy_x(each).promise()));
  },

  async "a server outlasts callers that are no path, and refuses what overruns"() {
    const port = await free_port();
    const created = creating("Socket -server", port).promise();
    for (const words of ["GET / HTTP/1.1\r\n", "x".repeat(100_000)]) {
      const stranger = await call(port);
      stranger.write(words);
      await new Promise((resolve) => stranger.on("close", resolve));
    }
    const caller = await call(port);
    caller.write(`bun-lci path 1 ${JSON.stringify({ endpoint: "B", sends: 1, receives: [10] })}\n`);
    const path = await created;
    caller.write(new Uint8Array(Uint32Array.of(0, 4, 1, -1).buffer));
    await assert.rejects(paths.path_recv_x(path).promise(), /4 bytes at 1 for buffer 0/);
    assert.deepEqual([...path.recv_buffers[0]], [0, 0, 0, 0]);
    paths.path_destroy(path);
    caller.destroy();
  },

  async "what cannot connect says why"() {
    const [, taken] = await serve((socket) => socket.on("error", () => {}).end("hello\n"));
    await rejects("LCI_BACKEND", creating("Socket -external -server", taken).promise());
    await assert.rejects(
      creating("Socket -external -client", taken).promise(),
      /use OneSidedSocket/,
    );
    refuses("LCI_TIMEOUT", creating("Socket -client", await free_port()).create_timeout(100));
  },

  async "a Socket stays in the job if this thread makes its other end"() {
    const port = await free_port();
    const server = creating("Socket -server", port).promise();
    const ends = await Promise.all([server, creating("Socket -client", port, "B").promise()]);
    for (const { peer } of ends) assert.deepEqual(peer, { rank: 0, thread: 0 });
    await Promise.all(ends.map((end) => paths.path_destroy_x(end).promise()));
  },

  "a job of the wrong shape is told how to start"() {
    const graph = paths.load_graph("examples/path/pipeline_processes.txt");
    assert.throws(() => paths.join_graph(graph), /needs -n 4 -t 1, and the job has -n 1 -t 1/);
  },

  "a graph's buffer comes from the program's allocator"() {
    const file = join(process.argv[3], "graph.txt");
    const text = readFileSync(new URL("../layers/rejoining.txt", import.meta.url), "utf8");
    const alone = text.replace("Instances: 3", "Instances: 1").replace(" all[1] all[2]", "");
    writeFileSync(file, alone.replace("CPU", "pool").replace(/Path: 1.*(?=Collectives)/s, ""));
    const join_with = (pool) => paths.join_graph(paths.load_graph_x(file).allocators({ pool })());
    assert.throws(() => paths.load_graph(file), /:11: .*allocator/);
    assert.throws(() => join_with({ alloc: () => new Uint8Array(3) }), /3 bytes, not 8/);
    const [memory, freed] = [lci.alloc_memory(16).subarray(8), []];
    const member = join_with({ alloc: () => memory, free: (...args) => freed.push(args) });
    assert.equal(member.memory("board"), memory);
    paths.leave_graph(member);
    assert.deepEqual(freed, [[memory, "board"]]);
  },

  async "a Socket stays in the job if a Worker that is starting makes its other end"() {
    const port = await free_port();
    const worker = new Worker(new URL("socket_client.ts", import.meta.url), { workerData: port });
    const exited = once(worker, "exit");
    const path = await creating("Socket -server", port).promise();
    assert.deepEqual(path.peer, { rank: 0, thread: 1 });
    assert.equal(paths.path_recv(path).size, 4);
    paths.path_destroy(path);
    assert.deepEqual(await exited, [0]);
  },
});
