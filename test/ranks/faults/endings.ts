// Every rank says who it is. Then rank 1 ends as the argument says, while rank 0 waits for it.
import * as lci from "../../../src/index.ts";

const how = process.argv[2];
lci.g_runtime_init();
lci.post_send(1 - lci.get_rank_me(), new Uint8Array(1), 3);
lci.barrier();
console.log(`pid ${process.pid}`);
if (lci.get_rank_me() === 0) {
  lci.post_send_x(1, new Uint8Array(2 ** 20), 4, lci.alloc_cq()).allow_retry(false)();
  lci.post_send_x(1, new Uint8Array(1), 5, lci.alloc_cq()).remote_device(9)();
  lci.barrier();
}
if (how === "throw") throw new Error("boom");
if (how === "reject") Promise.reject(new Error("boom"));
if (how === "timer") setTimeout(() => JSON.parse("boom"));
if (how === "abort") lci.abort(9);
await lci.recv_value(0, 6);
