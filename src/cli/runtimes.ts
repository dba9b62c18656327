// The JavaScript runtimes that ranks can run on, and how each is started.
import { accessSync, constants, realpathSync } from "node:fs";
import { basename, delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { LciError } from "../../ffi/errors.ts";
import { package_path } from "../../ffi/root.ts";

export const RUNTIMES = ["bun", "node"] as const;
export type Runtime = (typeof RUNTIMES)[number];
export const OWN_RUNTIME: Runtime = process.versions.bun ? "bun" : "node";

function is_program_of(runtime: Runtime, path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    // Bun puts a link to itself on the PATH under the name of node.
    return runtime === "bun" || !basename(realpathSync(path)).startsWith("bun");
  } catch {
    return false;
  }
}

export function find_runtime(runtime: Runtime): string | undefined {
  if (runtime === OWN_RUNTIME) return process.execPath;
  const folders = (process.env.PATH ?? "").split(delimiter).filter((folder) => folder !== "");
  return folders
    .map((folder) => join(folder, runtime))
    .find((path) => is_program_of(runtime, path));
}

/** The program and the flags that go before a rank's script. */
export function rank_command(runtime: Runtime): string[] {
  const program = find_runtime(runtime);
  if (program === undefined) {
    const remedy = `install it, or say --runtime ${OWN_RUNTIME}`;
    throw new LciError("LCI_BOOTSTRAP", `there is no ${runtime} on the PATH; ${remedy}`);
  }
  if (runtime === "bun") return [program, "--preload", package_path("src/cli/preload.ts")];
  return [program, "--import", pathToFileURL(package_path("node/preload.js")).href];
}

/** Bun takes a `--` that follows the script for its own. */
export function script_words(runtime: Runtime, [script, ...args]: string[]): string[] {
  return runtime === "bun" && args[0] === "--" ? [script, "--", ...args] : [script, ...args];
}
