// Rank 1 dies while rank 0 waits for it in every way. Then rank 0 finalises with streams open.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { pattern, refuses, rejects, same, until } from "../../support/kit.ts";

const MODES = ["dynamic", "direct", "indirect"];

lci.g_runtime_init();
const listener = streams.listen_x().ring_size(4096)();
if (lci.get_rank_me() === 1) {
  const [words, last] = [0, 1, ...MODES].map(() => streams.accept(listener));
  streams.send(words, pattern(100, 1));
  streams.send(last, pattern(100, 2));
  streams.shutdown(last);
  lci.post_recv(0, null);
  process.kill(process.pid, "SIGKILL");
}

const [words, last] = [streams.connect(1), streams.connect(1)];
const waits = [streams.connect_x(1, 9).promise(), streams.accept_x(listener).promise()];
for (const mode of MODES) {
  const stream = streams.connect_x(1).mode(mode)();
  waits.push(
    streams.recv_x(stream, lci.alloc_memory(2 ** 20)).promise(),
    streams.recv_x(stream, null).promise(),
    streams.send_x(stream, pattern(100_000, 0)).promise(),
    streams.shutdown_x(stream).promise(),
  );
}
until(() => [words, last].every((stream) => streams.get_stats(stream).received.bytes === 100));
// The end of `last` was sent before this connection was answered.
streams.connect(1);
lci.post_send(1, new Uint8Array(0));
await Promise.all(waits.map((wait) => rejects("LCI_PEER_FAILED", wait)));
same(streams.recv(words, null).buffer, pattern(100, 1));
assert.throws(() => streams.recv(words, null), { code: "LCI_PEER_FAILED", rank: 1 });
assert.throws(() => streams.send(words, pattern(1, 0)), /^LciError: send with rank 1/);
refuses("LCI_PEER_FAILED", () => streams.shutdown(words));
same(streams.recv(last, null).buffer, pattern(100, 2));
assert.equal(streams.recv(last, null).buffer, null);
streams.close(words);
refuses("LCI_PEER_FAILED", () => streams.connect(1));
refuses("LCI_PEER_FAILED", () => streams.accept(listener));

const own = streams.connect(0);
const cq = lci.alloc_counter();
streams.recv(own, lci.alloc_memory(2 ** 20), cq);
const cancelled = [
  streams.recv_x(own, null).promise(),
  streams.send_x(own, pattern(100_000, 0)).promise(),
  streams.connect_x(0, 9).promise(),
].map((wait) => rejects("LCI_CANCELLED", wait));
lci.g_runtime_fina();
await Promise.all(cancelled);
assert.equal(lci.counter_get(cq), 1);
refuses("LCI_FREED", () => streams.recv(own, null));
refuses("LCI_FREED", () => streams.listen());
own[Symbol.dispose]();
listener[Symbol.dispose]();
console.log("finalised");
