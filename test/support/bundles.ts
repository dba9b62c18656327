// Bundles test/ranks/bundled.ts, and checks what it prints.
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { execute, ROOT } from "./job.ts";

const BUN = process.execPath;
const ESBUILD = [join(ROOT, "node_modules/.bin/esbuild"), "--bundle", "--platform=node"];

export const BUNDLERS = {
  "bun build": { words: [BUN, "build", "--target=bun"], file: "app.js", runtime: "bun" },
  "bun build --compile": { words: [BUN, "build", "--compile", "--minify"], file: "app" },
  "bun build --bytecode": { words: [BUN, "build", "--compile", "--bytecode"], file: "app" },
  "esbuild to a module": { words: [...ESBUILD, "--format=esm"], file: "app.mjs", runtime: "node" },
  "esbuild to CommonJS": { words: ESBUILD, file: "app.cjs", runtime: "node" },
};

/** `project` has the package in its node_modules. Gives the command that starts the bundle. */
export async function bundle(bundler, project, folder) {
  const { words, file, runtime } = BUNDLERS[bundler];
  const path = join(folder, file);
  cpSync(join(ROOT, "test/ranks/bundled.ts"), join(project, "bundled.ts"));
  const result = await execute([...words, "bundled.ts", `--outfile=${path}`], { cwd: project });
  expect(result.code, result.stderr).toBe(0);
  return runtime ? [find_runtime(runtime), path] : [path];
}

export function expect_bundle_ran({ code, stdout, stderr }, ranks, threads) {
  const lines = Array.from({ length: ranks * threads }, (_, at) => [
    `${Math.floor(at / threads)}.${at % threads} heard ${ranks - 1}, copied 7, opened udp`,
    "started",
  ]);
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  expect(stdout.trim().split("\n").sort()).toEqual(lines.flat().sort());
}

/** Makes `project` one that has the checkout in its node_modules. */
export function project_with(checkout, project) {
  mkdirSync(join(project, "node_modules"));
  symlinkSync(checkout, join(project, "node_modules/bun-lci"));
  return project;
}
