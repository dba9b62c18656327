// Rank 1 ends in the way that the argument names, while rank 0 waits for it.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { refuses } from "../support/kit.ts";

const how = process.argv[2];
lci.g_runtime_init();
lci.barrier();
if (lci.get_rank_me() === 1) {
  lci.post_send(0, Uint8Array.of(42), 1);
  if (how === "exit") process.exit(7);
  if (how === "abort") lci.abort(9);
  if (how === "kill") process.kill(process.pid, "SIGKILL");
  if (how === "throw" && lci.get_thread_me() === lci.get_thread_n() - 1) throw new Error("boom");
  if (how === "hang") console.log(process.pid);
  lci.post_recv(0, null, 5);
} else if (how === "kill") {
  refuses("LCI_PEER_FAILED", () => lci.post_send(1, new Uint8Array(2 ** 20)));
  refuses("LCI_PEER_FAILED", () => lci.post_recv(1, null, 2));
  refuses("LCI_PEER_FAILED", lci.barrier);
  assert.equal(lci.post_recv(1, null, 1).buffer[0], 42);
  lci.g_runtime_fina();
  console.log("survived");
} else {
  lci.post_recv(1, null, 2);
}
