// Freed memory must merge with its surroundings again, as a process may have only so many mappings.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import * as lci from "../../../src/index.ts";

const mappings = () => readFileSync("/proc/self/maps", "utf8").split("\n").length;

lci.g_runtime_init();
const before = mappings();
const memories = Array.from({ length: 500 }, () => lci.alloc_memory(2 ** 16).fill(1));
for (const memory of memories) lci.free_memory(memory);
const growth = mappings() - before;
assert.ok(growth < 100, `${growth} more mappings`);
lci.g_runtime_fina();
console.log("finalised");
