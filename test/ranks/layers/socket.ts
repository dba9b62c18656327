// A Duplex in the place of a net.Socket. Both ends are in one thread.
import assert from "node:assert/strict";
import { once } from "node:events";
import { Agent, createServer, get } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "../../../src/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { run_cases } from "../../support/cases.ts";
import { pattern, rejects, same } from "../../support/kit.ts";

const FAILED = "LCI_PEER_FAILED";
// Nothing is sent there. Were a connection made all the same, it would be refused on loopback.
const UNUSED = { host: "127.0.0.1", port: 1 };

async function pair() {
  using listener = streams.listen();
  const ends = await Promise.all([
    streams.connect_x(0).promise(),
    streams.accept_x(listener).promise(),
  ]);
  return ends.map((end) => streams.to_duplex(end));
}

const written = (socket, chunk) => new Promise((resolve) => socket.write(chunk, resolve));
const heard = (socket, event) => new Promise((resolve) => socket.once(event, resolve));

const cases = {
  async "node:http keeps a connection alive, and drops it when the server does"() {
    const [near, far] = await pair();
    createServer((request, response) => response.end(request.url)).emit("connection", far);
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    agent.createConnection = () => near;
    for (const path of ["/a", "/b", "/c"]) {
      const [response] = await once(get({ ...UNUSED, path, agent }), "response");
      assert.equal(await text(response), path);
    }
    assert.ok(near.bytesRead > 0 && near.bytesRead === far.bytesWritten);
    await sleep(1);
    far.destroy();
    await heard(near.ref(), "close");
    assert.deepEqual(Object.values(agent.freeSockets).flat(), []);
  },

  async "a request times out"() {
    const [near, far] = await pair();
    createServer(() => {}).emit("connection", far);
    const agent = Object.assign(new Agent(), { createConnection: () => near });
    const request = get({ ...UNUSED, agent }).on("error", () => {});
    await Promise.all([once(request.setTimeout(20), "timeout"), sleep(100)]);
    request.destroy();
    await heard(far, "close");
  },

  async "delivered bytes come before an error, however slowly they are read"() {
    for (const writes_too of [false, true]) {
      const [near, far] = await pair();
      for (let index = 0; index < 5; index++) await written(near, pattern(100, index));
      near.on("error", () => {}).destroy(new Error("disk"));
      const chunks = [];
      const failed = heard(far, "error");
      far.on("data", (chunk) => {
        chunks.push(chunk);
        far.pause();
        if (writes_too && chunks.length === 1) far.write("too late");
        setTimeout(() => far.resume(), 10);
      });
      assert.equal((await failed).code, FAILED);
      same(
        Buffer.concat(chunks),
        Buffer.concat([0, 1, 2, 3, 4].map((index) => pattern(100, index))),
      );
    }
  },

  async "a peer's going is heard though nobody reads"() {
    const [closing, left] = await pair();
    const events = [heard(left, "end"), heard(left, "close")];
    closing.destroy();
    await Promise.all(events);
    assert.equal((await written(left, "too late")).code, FAILED);

    const [failing, other] = await pair();
    let failure = null;
    other.on("error", (error) => {
      failure = error;
    });
    failing.on("error", () => {}).destroy(new Error("disk"));
    while (failure === null) await sleep(5);
    assert.equal(failure.code, FAILED);
  },

  async "one that is only written leaves the bytes to recv, or to a late reader"() {
    for (const is_read_by_recv of [true, false]) {
      using listener = streams.listen();
      const [near, far] = await Promise.all([
        streams.connect_x(0).promise(),
        streams.accept_x(listener).promise(),
      ]);
      const socket = streams.to_duplex(near).on("close", () => {});
      await once(socket.end("question"), "finish");
      streams.send(far, Buffer.from("answer"));
      await sleep(30);
      streams.close(far);
      await sleep(30);
      const answer = is_read_by_recv ? streams.recv(near, null).buffer : await text(socket);
      assert.equal(`${Buffer.from(answer)}`, "answer");
      if (is_read_by_recv) assert.equal(streams.recv(near, null).buffer, null);
    }
  },

  async "an error that nobody listens for waits for a reader"() {
    const [near, far] = await pair();
    near.on("error", () => {}).destroy(new Error("disk"));
    await lci
      .progress_until_x(() => false)
      .timeout(30)
      .promise()
      .catch(() => {});
    await rejects(FAILED, text(far));
  },
};

// Bun has a `ws` of its own in place of the package, which takes no socket.
if (!process.versions.bun)
  cases["the ws package"] = async () => {
    const { WebSocket, WebSocketServer } = await import("ws");
    const [near, far] = await pair();
    const server = createServer();
    new WebSocketServer({ server }).on("connection", (socket) =>
      socket.on("message", (data) => socket.send(data)),
    );
    server.emit("connection", far);
    const client = new WebSocket(`ws://${UNUSED.host}:${UNUSED.port}`, {
      createConnection: () => near,
    });
    await once(client, "open");
    for (const size of [0, 5, 3_000_000]) {
      client.send(pattern(size, 1));
      same((await once(client, "message"))[0], pattern(size, 1));
    }
    client.close(1000);
    assert.equal((await once(client, "close"))[0], 1000);
  };

await run_cases(cases);
