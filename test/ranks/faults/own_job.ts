// Passes on its argument, which no other job has.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";

lci.g_runtime_init();
const peer = 1 - lci.get_rank_me();
for (let round = 0; round < 50; round++) {
  await lci.send_value(peer, process.argv[2]);
  assert.equal(await lci.recv_value(lci.ANY_SOURCE), process.argv[2]);
}
lci.g_runtime_fina();
console.log("finalised");
