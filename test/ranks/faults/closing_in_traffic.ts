// Rank 0 frees devices while rank 1 still sends to them. Arguments: the route and the number of rounds.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";

const [route, rounds] = process.argv.slice(2);
const BYTE = new Uint8Array(1);

lci.g_runtime_init();
for (let round = 0; round < Number(rounds); round++) {
  const device = lci.alloc_device();
  if (lci.get_rank_me() === 0) {
    lci.post_recv_x(1, BYTE, round).device(device)();
    assert.equal(lci.get_route_x(1).device(device)(), route);
  } else {
    const flood = () => {
      for (;;) lci.post_send_x(0, BYTE, round).device(device)();
    };
    assert.throws(flood, { code: "LCI_PEER_FAILED" });
  }
  lci.free_device(device);
  lci.barrier();
}
lci.g_runtime_fina();
console.log("finalised");
