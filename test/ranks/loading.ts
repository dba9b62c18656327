// Tells what loading a backend has done to the process.
import { dlopen } from "bun:ffi";
import { readFileSync } from "node:fs";

const touched = [];
const { stdout } = process;
Object.defineProperty(process, "stdout", { get: () => touched.push("stdout") && stdout });
const lci = await import("../../src/index.ts");
// A shim's file is named after its part, such as base-x64-0123abcd.so.
const LIBRARY = /(?<=\/)(libucp|libfabric|base|ucx|ofi|pmix)(?=(-\w+-\w+)?\.so[.\d]*$)/gm;
const libraries = () => [...new Set(readFileSync("/proc/self/maps", "utf8").match(LIBRARY))].sort();
const on_import = [...libraries(), ...touched];
lci.g_runtime_init();
const { getenv } = dlopen("libc.so.6", { getenv: { args: ["ptr"], returns: "cstring" } }).symbols;
const variables = ["UCX_MEM_EVENTS", "UCX_DEBUG_SIGNO"].map((name) =>
  String(getenv(Buffer.from(`${name}\0`)) ?? ""),
);
const route = lci.get_route(0);
lci.g_runtime_fina();
console.log(
  JSON.stringify({
    on_import,
    loaded: libraries(),
    variables,
    route,
  }),
);
