// Messages leave in a shuffled order, as on a network with several paths, and must match in order.
import assert from "node:assert/strict";
import { words } from "../../src/core/heap/heap.ts";
import { Peer } from "../../src/core/heap/layout.ts";
import * as lci from "../../src/index.ts";
import { pattern, same, seeded } from "../support/kit.ts";

const [BATCHES, BATCH] = [700, 100];

lci.g_runtime_init();
lci.get_route(0);
const [random, sent] = [seeded(1), lci.get_default_device()._port.peer(0, 0, 0) + Peer.sent];
// Enough of them for the 16-bit sequence number to wrap.
for (let batch = 0; batch < BATCHES; batch++) {
  const first = words[sent];
  const order = Array.from({ length: BATCH }, (_, index) => [random(1000), index]).sort();
  for (const [, index] of order) {
    words[sent] = first + index;
    assert.ok(lci.post_send(0, pattern(index, batch), index, lci.alloc_counter()).is_done());
  }
  words[sent] = first + BATCH;
  for (let index = 0; index < BATCH; index++) {
    const { tag, buffer } = lci.post_recv(0, null, lci.ANY_TAG);
    assert.equal(tag, index);
    same(buffer, pattern(index, batch));
  }
  lci.wait_drained();
}
lci.g_runtime_fina();
console.log("finalised");
