// Lets Node run TypeScript, and this package where it has no build:
// node --import bun-lci/register app.ts
import module from "node:module";

if (!process.versions.bun) {
  process.setSourceMapsEnabled(true);
  module.register("./hooks.js", import.meta.url);
}
