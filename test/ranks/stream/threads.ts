// Every thread connects to thread 0 of rank 0.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { pattern, same } from "../../support/kit.ts";

const SIZE = 3_000_000;

lci.g_runtime_init();
const threads = lci.get_thread_n();
const me = lci.get_rank_me() * threads + lci.get_thread_me();
if (me === 0) {
  using listener = streams.listen();
  const inbox = lci.alloc_memory(SIZE + 1);
  for (let left = lci.get_rank_n() * threads - 1; left > 0; left--) {
    using stream = streams.accept(listener);
    assert.equal(streams.recv_x(stream, inbox).wait_all(true)().size, SIZE);
    same(inbox.subarray(0, SIZE), pattern(SIZE, stream.rank * threads + stream.thread));
  }
} else {
  const stream = streams.connect_x(0).remote_thread(0)();
  streams.send(stream, pattern(SIZE, me));
  streams.shutdown(stream);
  assert.equal(streams.recv(stream, null).buffer, null);
  streams.close(stream);
}
lci.g_runtime_fina();
console.log("finalised");
