// Folders and PATHs for tests that play a user on another machine.
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { afterAll } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { ROOT } from "./job.ts";

const RUNTIME_PROGRAMS = /^(bunx?|node(js)?|np[mx])$/;
const COMPILERS = /(^|-)(cc|gcc|clang|c89|c99)(-|$)/;

/** Gives a function that makes empty folders, which go when the test file ends. */
export function scratch_folders() {
  const root = mkdtempSync(join(tmpdir(), "lci-test-"));
  afterAll(() => rmSync(root, { recursive: true, force: true }));
  return () => mkdtempSync(join(root, "a-"));
}

/** The project as a clone has it, with this checkout's dependencies if `with_modules`. */
export function copy_project(folder, with_modules) {
  const filter = (path) => !/^(\.git|node_modules|dist|prebuilt|build)$/.test(relative(ROOT, path));
  cpSync(ROOT, folder, { recursive: true, filter });
  if (with_modules) symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  return folder;
}

/** Fills a folder with the system's programs, but only one runtime and perhaps no compiler. */
export function path_with(folder, runtime, has_compiler) {
  mkdirSync(folder, { recursive: true });
  for (const name of readdirSync("/usr/bin")) {
    if (!RUNTIME_PROGRAMS.test(name) && (has_compiler || !COMPILERS.test(name)))
      symlinkSync(join("/usr/bin", name), join(folder, name));
  }
  const program = find_runtime(runtime);
  for (const name of runtime === "bun" ? ["bun", "bunx"] : ["node", "npm", "npx"])
    symlinkSync(runtime === "bun" ? program : join(program, "..", name), join(folder, name));
  return folder;
}
