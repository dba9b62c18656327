// Rank 1 is stopped for ten seconds, with messages of all kinds on their way to it.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { pattern, same } from "../../support/kit.ts";

const SIZES = Array.from({ length: 3000 }, (_, index) => (index % 500 === 0 ? 2 ** 20 : index));

lci.g_runtime_init();
if (lci.get_rank_me() === 0) {
  const pid = await lci.recv_value(1);
  await lci.send_value(1, "seen");
  await lci.recv_value(1);
  process.kill(pid, "SIGSTOP");
  // Blocking in libfabric's lock of a stopped peer must not keep it stopped.
  Bun.spawn([process.execPath, "-e", `setTimeout(() => process.kill(${pid}, "SIGCONT"), 10_000)`]);
  await Promise.all(SIZES.map((size) => lci.post_send_x(1, pattern(size, size)).promise()));
} else {
  await lci.send_value(0, process.pid);
  await lci.recv_value(0);
  await lci.send_value(0, "ready");
  for (const size of SIZES) same(lci.post_recv(0, null).buffer, pattern(size, size));
}
assert.deepEqual(lci.get_failed_ranks(), []);
lci.g_runtime_fina();
console.log("finalised");
