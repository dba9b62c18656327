// Other threads may be inside getenv while a backend loads, so the list that they read must stay.
import { dlopen, read } from "bun:ffi";
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";

const text = (string) => Buffer.from(`${string}\0`);
const libc = dlopen("libc.so.6", {
  dlsym: { args: ["ptr", "ptr"], returns: "ptr" },
  setenv: { args: ["ptr", "ptr", "i32"] },
}).symbols;
const current_list = () => read.ptr(libc.dlsym(null, text("environ")));

function entries(list) {
  const found = [];
  while (read.ptr(list, 8 * found.length) !== 0) found.push(read.ptr(list, 8 * found.length));
  return found;
}

// This makes the list libc's own, which its next setenv would reallocate.
libc.setenv(text("TEST_VARIABLE"), text("1"), 1);
const list = current_list();
const before = entries(list);
lci.g_runtime_init();
assert.ok(`${entries(list)}` === `${before}`, "the old list has changed");
assert.ok(entries(current_list()).length > before.length);
lci.g_runtime_fina();
console.log("finalised");
