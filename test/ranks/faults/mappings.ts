// Freed memory must merge with its surroundings again, as a process may have only so many mappings.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import * as lci from "../../../src/index.ts";

/** Those that adjoin the one before. The engine's heap grows too, but by pages that lie apart. */
function mappings() {
  const ranges = [...readFileSync("/proc/self/maps", "utf8").matchAll(/^(\w+)-(\w+)/gm)];
  return ranges.filter(([, start], index) => start === ranges[index - 1]?.[2]).length;
}

lci.g_runtime_init();
const before = mappings();
const memories = Array.from({ length: 500 }, () => lci.alloc_memory(2 ** 16).fill(1));
assert.ok(mappings() - before >= 500);
for (const memory of memories) lci.free_memory(memory);
const growth = mappings() - before;
assert.ok(growth < 100, `${growth} more mappings`);
lci.g_runtime_fina();
console.log("finalised");
