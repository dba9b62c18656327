import assert from "node:assert/strict";
import { once } from "node:events";
import { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGunzip, createGzip } from "node:zlib";
import * as lci from "../../../src/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { pattern, rejects, run_cases, same } from "../../support/kit.ts";
import { read_all, ring_of } from "./kit.ts";

const SIZE = 1_500_000;
const source = (seed) => new Blob([pattern(SIZE, seed)]).stream();
const bytes_in = async (readable) => new Uint8Array(await new Response(readable).arrayBuffer());

function sink(chunks) {
  return new Writable({
    objectMode: true,
    write: (chunk, _, done) => done(void chunks.push(chunk)),
  });
}

await run_cases({
  async "pipeTo, with compression"(job) {
    for (const mode of ["dynamic", "direct", "indirect"]) {
      using ring = ring_of(job, { mode, ring_size: 2048 });
      const [, got] = await Promise.all([
        source(job.me).pipeThrough(new CompressionStream("gzip")).pipeTo(ring.out.writable),
        bytes_in(ring.from.readable.pipeThrough(new DecompressionStream("gzip"))),
      ]);
      same(got, pattern(SIZE, job.prev));
    }
  },

  async "pipeThrough an echo"(job) {
    using ring = ring_of(job, { ring_size: 65536 });
    const echo = ring.from.readable.pipeTo(ring.from.writable);
    same(await bytes_in(source(job.me).pipeThrough(ring.out)), pattern(SIZE, job.me));
    await echo;
  },

  async "a reader with its own buffer"(job) {
    using ring = ring_of(job);
    streams.send(ring.out, pattern(10, 1));
    const reader = ring.from.readable.getReader({ mode: "byob" });
    same((await reader.read(new Uint8Array(6))).value, pattern(6, 1));
    same((await reader.read(new Uint8Array(6))).value, pattern(10, 1).subarray(6));
    const last = reader.read(new Uint8Array(6));
    await ring.out.writable.close();
    assert.ok((await last).done);
  },

  async "a failed source is an error at the reader, not an end"(job) {
    using ring = ring_of(job);
    const failing = new ReadableStream({
      pull: (controller) => controller.error(new Error("disk")),
    });
    await assert.rejects(failing.pipeTo(ring.out.writable), /disk/);
    await rejects("LCI_PEER_FAILED", read_all(ring.from));
    await rejects("LCI_INVALID_ARGUMENT", ring.from.writable.getWriter().write("text"));
    await rejects("LCI_PEER_FAILED", read_all(ring.out));
  },

  async "abort ends a write that is held back"(job) {
    using ring = ring_of(job, { ring_size: 64 });
    const writer = ring.out.writable.getWriter();
    const writing = rejects("LCI_FREED", writer.write(pattern(1000, 0)));
    await lci.progress_until_x(() => streams.get_stats(ring.out).sent.bytes > 0).promise();
    await Promise.all([writer.abort().catch(() => {}), writing]);
    await lci.barrier_x().promise();
    await rejects("LCI_PEER_FAILED", read_all(ring.from));
  },

  async "cancelling fails the writer, and leaves the other direction open"(job) {
    using ring = ring_of(job, { ring_size: 64 });
    const reader = ring.from.readable.getReader();
    const piping = rejects("LCI_PEER_FAILED", source(0).pipeTo(ring.out.writable));
    await reader.read();
    await Promise.all([reader.read(), reader.cancel(), piping]);
    streams.send(ring.from, pattern(9, 1));
    streams.shutdown(ring.from);
    same(await read_all(ring.out), pattern(9, 1));
  },

  async "pipeline, with gzip"(job) {
    using ring = ring_of(job, { ring_size: 2048 });
    const chunks = [];
    await Promise.all([
      pipeline(
        Readable.from([pattern(SIZE, job.me), "µs"]),
        createGzip(),
        streams.to_duplex(ring.out),
      ),
      pipeline(streams.to_duplex(ring.from), createGunzip(), sink(chunks)),
    ]);
    same(Buffer.concat(chunks), Buffer.concat([pattern(SIZE, job.prev), Buffer.from("µs")]));
  },

  async "a Duplex is half-open, keeps messages apart, and closes itself"(job) {
    using ring = ring_of(job, { messages: true });
    const [client, server] = [ring.out, ring.from].map((stream) => streams.to_duplex(stream));
    const closed = [client, server].map((duplex) => once(duplex, "close"));
    const answers = [];
    server.pipe(server);
    client.on("data", (chunk) => answers.push(String(chunk)));
    for (const word of ["one", "two", "three"]) client.write(word);
    client.end();
    await Promise.all(closed);
    assert.deepEqual(answers, ["one", "two", "three"]);
    assert.throws(() => streams.recv(ring.out, null), { code: "LCI_FREED" });
  },

  async "a destroyed Duplex is an error at the peer"(job) {
    using ring = ring_of(job);
    const duplex = streams.to_duplex(ring.out).on("error", () => {});
    duplex.destroy(new Error("disk"));
    await rejects("LCI_PEER_FAILED", pipeline(streams.to_duplex(ring.from), sink([])));
  },
});
