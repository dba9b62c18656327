// The JavaScript runtimes that ranks can run on, and where programs are found.
import { accessSync, constants, realpathSync, statSync } from "node:fs";
import { basename, delimiter, join } from "node:path";

export const RUNTIMES = ["bun", "node"] as const;
export type Runtime = (typeof RUNTIMES)[number];
export const OWN_RUNTIME: Runtime = process.versions.bun ? "bun" : "node";

export function is_executable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

/** The programs of that name in the PATH, in its order. */
export function on_path(name: string): string[] {
  const folders = (process.env.PATH ?? "").split(delimiter).filter((folder) => folder !== "");
  return folders.map((folder) => join(folder, name)).filter(is_executable);
}

export function find_runtime(runtime: Runtime): string | undefined {
  if (runtime === OWN_RUNTIME) return process.execPath;
  // Bun puts a link to itself on the PATH under the name of node.
  return on_path(runtime).find(
    (path) => runtime === "bun" || !basename(realpathSync(path)).startsWith("bun"),
  );
}
