// Compiled shims as a module, which is the one form that every bundler takes along. See bundled.js.
import { mkdirSync, readFileSync } from "node:fs";
import { dirname } from "node:path";
import { gzipSync } from "node:zlib";
import { write_atomically } from "./build.ts";
import { file_name, type Shim } from "./compile.ts";
import { LciError } from "./errors.ts";
import { package_path } from "./root.ts";

/** Takes the paths of shims, and gives that of the module. */
export function embed_shims(paths: Map<Shim, string>): string {
  const entries = [...paths].map(([shim, path]) => [
    file_name(shim),
    gzipSync(readFileSync(path)).toString("base64"),
  ]);
  const module = package_path("prebuilt/embedded.json");
  try {
    mkdirSync(dirname(module), { recursive: true });
    write_atomically(module, JSON.stringify(Object.fromEntries(entries)));
  } catch (cause) {
    const problem = `cannot write ${module} (${(cause as NodeJS.ErrnoException).code})`;
    throw new LciError("LCI_BACKEND", `${problem}; install the package where you may write`, {
      cause,
    });
  }
  return module;
}
