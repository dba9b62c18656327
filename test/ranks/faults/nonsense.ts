// Rank 1 sends rank 0 headers and bodies that make no sense, and leaves. Rank 0 must stand.
import assert from "node:assert/strict";
import fc from "fast-check";
import { pin } from "../../../ffi/base.ts";
import { WINDOW } from "../../../src/core/base/wire.ts";
import { words } from "../../../src/core/heap/heap.ts";
import { Peer, RECORD_WORDS } from "../../../src/core/heap/layout.ts";
import { set_body, set_header, transmit } from "../../../src/core/transport/transmit.ts";
import * as lci from "../../../src/index.ts";
import { pattern, same } from "../../support/kit.ts";

const GUARD = 4096;

// Mostly small numbers and possible records, since wholly random ones name nothing.
const id = fc.oneof(
  fc.nat(3),
  fc.nat(400).map((record) => record * RECORD_WORDS),
  fc.integer(),
);
const extent = fc.oneof(
  fc.nat(300),
  fc.nat(2 ** 20),
  fc.double(),
  fc.constantFrom(-1, 2 ** 32, 2 ** 53),
);
const message = fc.record({
  word: fc.nat(0xffff),
  header: fc.tuple(id, id, id),
  body: fc.tuple(id, id, extent, extent),
  data: fc.oneof(
    fc.uint8Array({ maxLength: 200, size: "max" }),
    fc.uint8Array({ minLength: 16, maxLength: 16 }),
  ),
});

function babble() {
  const port = lci.get_default_device()._port;
  const peer = port.peer(0, 0, 0);
  for (const { word, header, body, data } of fc.sample(message, {
    seed: 6,
    numRuns: Number(process.argv[2]),
  })) {
    for (words[peer + Peer.credit] = WINDOW; ; lci.progress()) {
      set_header(port, word, ...header);
      set_body(port, ...body);
      if (transmit(port, peer, pin(data), data.length, 0) >= 0) break;
    }
    lci.progress();
  }
  words[peer + Peer.credit] = WINDOW;
}

lci.g_runtime_init();
// The nonsense may leave the default device with no credit.
const unspoilt = lci.alloc_device();
if (lci.get_rank_me() === 1) {
  lci.post_recv(0, null, 2 ** 40);
  lci.get_route(0);
  babble();
  // An answer to the nonsense may name this send, and end it either way.
  const last = lci.post_send_x(0, new Uint8Array(0), 2 ** 40).comp_semantic("network");
  while (await last.promise().then(() => false, Boolean));
  lci.post_recv_x(0, null, 2 ** 42).device(unspoilt)();
  process.exit(0);
}

const memory = new Uint8Array(3 * GUARD);
const inside = memory.subarray(GUARD, 2 * GUARD);
const cq = lci.alloc_cq();
lci.register_memory(inside);
lci.register_rcomp(lci.alloc_counter());
// Operations of every kind are pending, for the nonsense to answer.
const pending = [];
for (let index = 0; index < 50; index++) {
  pending.push(lci.post_send_x(1, pattern(70_000, 1), 2 ** 41).promise());
  for (const policy of ["rank_only", "none"])
    lci.post_recv_x(1, inside, 0, cq).matching_policy(policy)();
}
const settled = Promise.allSettled(pending);
lci.post_send(1, new Uint8Array(0), 2 ** 40);
lci.post_recv(1, null, 2 ** 40);
lci.post_send_x(1, new Uint8Array(0), 2 ** 42).device(unspoilt)();
await settled;
assert.ok(lci.get_stats().received > 100);
assert.ok(process.memoryUsage().rss < 2 ** 30);
memory.fill(0, GUARD, 2 * GUARD);
same(memory, new Uint8Array(memory.length), "something was written outside the region");
await lci.send_value(0, "standing");
assert.equal(await lci.recv_value(0), "standing");
lci.g_runtime_fina();
console.log("finalised");
