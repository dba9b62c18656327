// One rank starts again while the other is still tearing down.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";

for (let round = 0; round < 40; round++) {
  lci.g_runtime_init();
  const peer = 1 - lci.get_rank_me();
  lci.post_send(peer, Uint8Array.of(round));
  assert.equal(lci.post_recv(peer, null).buffer[0], round);
  // More devices make this rank's teardown the slower one.
  if (peer === round % 2) for (let extra = 0; extra < 20; extra++) lci.alloc_device();
  lci.g_runtime_fina();
}
console.log("finalised");
