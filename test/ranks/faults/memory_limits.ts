// Run under a file-size limit of 32 MiB: memory can be allocated and freed for ever, also at the limits.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { pattern, refuses, same } from "../../support/kit.ts";

lci.g_runtime_init();
const kept = lci.alloc_memory(100).fill(5);
let stale = null;
for (let round = 0; round < 40; round++) {
  const memory = lci.alloc_memory(4 * 2 ** 20);
  using mr = lci.register_memory(memory);
  stale ??= lci.map_rmr(lci.get_rmr(mr));
  lci.post_put(0, pattern(100, round), lci.get_rmr(mr), 5000);
  if (round > 0) stale.fill(0xee, 5000, 5100);
  same(memory.subarray(5000, 5100), pattern(100, round));
  lci.free_memory(memory);
}
assert.equal(lci.get_stats().direct, 40);
same(kept, new Uint8Array(100).fill(5));
refuses("LCI_LIMIT", () => lci.alloc_memory(64 * 2 ** 20));

const many = [];
try {
  while (many.length < 70_000) many.push(lci.alloc_memory(1));
} catch (error) {
  assert.equal(error.code, "LCI_LIMIT");
}
for (const memory of many) lci.free_memory(memory);
lci.free_memory(lci.alloc_memory(1));
lci.g_runtime_fina();
console.log("finalised");
