// Rank 0 waits for ranks that have gone to finalise. Rank 1 has left its streams open, rank 2 serves
// one from a handler, and rank 3 has never used streams.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { pattern, rejects, same } from "../../support/kit.ts";
import { read_all } from "./kit.ts";

const MODES = ["dynamic", "direct", "indirect"];
const FAILED = "LCI_PEER_FAILED";
const LARGE = 300_000;

async function wait_for_the_others() {
  const open = MODES.map((mode) => streams.connect_x(1).mode(mode).ring_size(4096)());
  const [words, closed, unsent, taking, unaccepted] = [0, 1, 2, 3, 4].map(() =>
    streams.connect_x(1).ring_size(4096)(),
  );
  const echo = streams.connect(2);
  const echoed = streams.recv_x(echo, null).promise();
  const waits = [
    streams.connect_x(1, 9).promise(),
    streams.connect_x(3).promise(),
    streams.recv_x(unaccepted, null).promise(),
    streams.recv_x(taking, null).promise(),
    ...open.flatMap((stream) => [
      streams.recv_x(stream, lci.alloc_memory(2 ** 20)).promise(),
      streams.send_x(stream, pattern(LARGE, 0)).promise(),
      streams.shutdown_x(stream).promise(),
    ]),
  ];
  await Promise.all(waits.map((wait) => rejects(FAILED, wait)));

  // What rank 1 had posted goes on, however late this end comes to it.
  same(streams.recv(words, null).buffer, pattern(100, 1));
  assert.throws(() => streams.recv(words, null), { code: FAILED, rank: 1, message: /finalising/ });
  same(await read_all(closed), pattern(LARGE, 2));
  same(streams.recv_x(unsent, new Uint8Array(LARGE)).wait_all(true)().buffer, pattern(LARGE, 3));
  assert.throws(() => streams.recv(unsent, null), { code: FAILED });
  streams.send(taking, pattern(LARGE, 4));

  streams.send(echo, pattern(5, 5));
  same((await echoed).buffer, pattern(5, 5));
  // At the end the handler posts no more, and forgets to shut down.
  streams.shutdown(echo);
  assert.throws(() => streams.recv(echo, null), { code: FAILED, rank: 2 });
}

function leave_open() {
  const listener = streams.listen_x().ring_size(4096)();
  for (const _ of MODES) streams.accept(listener);
  const [words, closed, unsent, taking] = [0, 1, 2, 3].map(() => streams.accept(listener));
  const cq = lci.alloc_cq();
  streams.send(words, pattern(100, 1));
  streams.recv(words, null, cq);
  streams.send(closed, pattern(LARGE, 2), cq);
  closed[Symbol.dispose]();
  streams.send(unsent, pattern(LARGE, 3), cq);
  return streams.recv_x(taking, new Uint8Array(LARGE)).wait_all(true).promise();
}

function serve() {
  const stream = streams.accept(streams.listen());
  const receive = streams.recv_x(stream, null).allow_done(false);
  const handler = lci.alloc_handler(({ buffer }) => {
    if (buffer === null) return;
    streams.send(stream, buffer);
    receive();
  });
  receive.comp(handler)();
}

lci.g_runtime_init();
const me = lci.get_rank_me();
if (me === 0) await wait_for_the_others();
const taken = me === 1 && leave_open();
if (me === 2) serve();
lci.g_runtime_fina();
if (taken) same((await taken).buffer, pattern(LARGE, 4));
console.log("finalised");
