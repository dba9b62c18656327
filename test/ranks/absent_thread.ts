// The Worker of rank 1 never joins, while its main thread blocks or its twin finalises.
import { isMainThread } from "node:worker_threads";
import { find_launch } from "../../src/bootstrap/launch.ts";
import * as lci from "../../src/index.ts";

const throws = process.argv[2] === "throw";
if (isMainThread || find_launch().rank === 0) {
  lci.g_runtime_init();
  if (throws) lci.post_recv(lci.ANY_SOURCE, null);
  // Rank 1 stays until the twin has finalised, so that its exit is not what frees that one.
  if (!isMainThread) {
    lci.g_runtime_fina();
    lci.g_runtime_init_x().thread(2)();
    lci.post_send_x(1, new Uint8Array(0)).remote_thread(0)();
  } else if (lci.get_rank_me() === 1) {
    lci.post_recv(0, null);
  }
  lci.g_runtime_fina();
} else if (throws) {
  throw new Error("boom");
}
