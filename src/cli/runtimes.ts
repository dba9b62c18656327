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
  // Always the source: Bun uses it as it is, and Node's hooks swap it for the build if there is one.
  const preload = package_path("src/cli/preload.ts");
  if (runtime === "bun") return [program, "--preload", preload];
  const imports = [package_path("node/register.js"), preload];
  return [program, ...imports.flatMap((path) => ["--import", pathToFileURL(path).href])];
}
