// Small arrays move when their buffer is first read, and dropped ones are collected.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { collect_garbage, detach } from "../support/kit.ts";

lci.g_runtime_init();
const [sync, counter] = [lci.alloc_sync(), lci.alloc_counter()];
for (let round = 0; round < 200_000; round++) {
  lci.post_recv(0, new Int32Array(2), 0, sync);
  const protocol = round % 2 ? "rendezvous" : "auto";
  lci
    .post_send_x(0, Int32Array.of(round, ~round), 0, counter)
    .protocol(protocol)
    .allow_retry(false)();
  if (round % 10_001 === 0) collect_garbage();
  const [{ buffer }] = lci.sync_wait(sync);
  assert.ok(buffer[0] === round && buffer[1] === ~round);
}
const doomed = new Uint8Array(64);
lci.post_recv(0, doomed, 0, sync);
const moved = detach(doomed);
lci.post_send(0, new Uint8Array(64).fill(1));
assert.deepEqual(
  [lci.sync_wait(sync)[0].error.code, moved.includes(1)],
  ["LCI_INVALID_ARGUMENT", false],
);
lci.g_runtime_fina();
console.log("finalised");
