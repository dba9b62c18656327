// Lets Node run TypeScript, and this package where it has no build:
// node --import bun-lci/register app.ts
import module from "node:module";
import { load_at_once, resolve } from "./hooks.js";

if (!process.versions.bun) {
  process.setSourceMapsEnabled(true);
  // From Node 26 on, `register` prints a warning in every thread.
  if (Number.parseInt(process.versions.node, 10) < 26)
    module.register("./hooks.js", import.meta.url);
  else module.registerHooks({ resolve, load: load_at_once });
}
