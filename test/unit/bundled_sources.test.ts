import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";

test("ffi/bundled_sources.js imports every C file, and lists it under its own path", () => {
  const files = readdirSync("c", { recursive: true }).filter((name) => /\.[ch]$/.test(name));
  const listing = readFileSync("ffi/bundled_sources.js", "utf8");
  const listed = listing.matchAll(/^import (\w+) from "\.\.\/c\/(.*?)"(?=[\s\S]*"c\/\2": \1,)/gm);
  expect([...listed].map(([, , name]) => name).sort()).toEqual(files.sort());
});
