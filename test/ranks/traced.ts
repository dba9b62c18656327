// Rank 0 sends rank 1 an rmr, 100,234 bytes in four ways, and a value.
import * as lci from "../../src/index.ts";
import { trade_regions } from "../support/kit.ts";

lci.g_runtime_init();
const peer = 1 - lci.get_rank_me();
const cq = lci.alloc_cq();
const id = lci.register_rcomp(cq);
const { rmr } = trade_regions(lci.alloc_memory(1000), peer, peer);
if (peer === 1) {
  lci.post_send(1, new Uint8Array(100_000), 7);
  lci.post_send(1, new Uint8Array(4), 7);
  lci.post_am(1, new Uint8Array(30), id);
  lci.post_put_x(1, new Uint8Array(200), rmr).remote_comp(id)();
  await lci.send_value(1, 0);
} else {
  lci.post_recv_x(0, null, 7, cq).allow_done(false)();
  await lci.post_recv_x(lci.ANY_SOURCE, null, lci.ANY_TAG).promise();
  for (let left = 3; left > 0; left--) await lci.cq_pop_x(cq).promise();
  await lci.recv_value(0);
  if (process.argv[2] === "hang") await lci.recv_value(0, 1);
}
lci.g_runtime_fina();
