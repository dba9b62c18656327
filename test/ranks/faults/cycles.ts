// Allocates and frees devices and regions again and again. Argument: how often.
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import * as lci from "../../../src/index.ts";
import { collect_garbage, pattern, same } from "../../support/kit.ts";

const CYCLES = Number(process.argv[2]);

function cycle(index) {
  using device = lci.alloc_device();
  const memory = lci.alloc_memory(2 ** 16);
  {
    using mr = lci.register_memory_x(memory).device(device)();
    lci
      .post_put_x(0, pattern(memory.length, index), lci.get_rmr(mr))
      .device(device)
      .comp_semantic("network")();
    lci.post_send_x(0, memory).size(100).device(device)();
    same(lci.post_recv_x(0, null).device(device)().buffer, pattern(100, index));
  }
  lci.free_memory(memory);
  // Garbage that piles up would stay resident, though free.
  if (index % 100 === 0) collect_garbage();
}

function holdings() {
  collect_garbage();
  return {
    descriptors: readdirSync("/proc/self/fd").length,
    mappings: readFileSync("/proc/self/maps", "utf8").split("\n").length,
    mebibytes: process.memoryUsage().rss / 2 ** 20,
  };
}

lci.g_runtime_init();
for (let index = 0; index < CYCLES / 5; index++) cycle(index);
const before = holdings();
for (let index = 0; index < CYCLES; index++) cycle(index);
const after = holdings();
lci.g_runtime_fina();
// V8 maps each page of its own heap.
const limits = { descriptors: 0, mappings: process.versions.bun ? 29 : 200, mebibytes: 48 };
for (const [name, limit] of Object.entries(limits))
  assert.ok(after[name] - before[name] <= limit, `${before[name]} ${name} became ${after[name]}`);
console.log("finalised");
