// Where the package's own files are: on the disk, or in a bundle.
import { existsSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

/** See bundled.js. */
interface BundledFiles {
  version: string;
  /** The files of c/, by their paths in the package. */
  sources: Record<string, string>;
  /** Compressed and in Base64, by file name. */
  shims: Record<string, string>;
  dependencies: Record<string, unknown>;
}

// A bundle in CommonJS has no `import.meta`, or has the one that this file had when it was bundled.
const OWN_FILE = import.meta.url ? fileURLToPath(import.meta.url) : __filename;
const IS_SOURCE = OWN_FILE.endsWith(".ts");
/** The built modules lie one folder deeper than their sources, in dist/. */
const ROOT = join(dirname(OWN_FILE), IS_SOURCE ? "../" : "../../");
const MAIN = process.versions.bun ? Bun.main : process.argv[1];

/** Whether the program is an executable made by `bun build --compile`. */
const IS_COMPILED = process.versions.bun !== undefined && MAIN.startsWith("/$bunfs/");

function find_bundle(): string | undefined {
  if (!/\/ffi\/root\.[jt]s$/.test(OWN_FILE)) return OWN_FILE;
  return IS_COMPILED || !existsSync(OWN_FILE) ? MAIN : undefined;
}

/** The file into which the library was bundled, if it was. */
export const BUNDLE = find_bundle();

/** Undefined outside a bundle. Bundlers follow this `require`, and nobody else gets to it. */
export function bundled_files(): BundledFiles | undefined {
  return BUNDLE === undefined ? undefined : require("./bundled.js");
}

export function package_path(relative: string): string {
  return join(ROOT, relative);
}

export function package_version(): string {
  return (bundled_files() ?? JSON.parse(readFileSync(package_path("package.json"), "utf8")))
    .version;
}

/** Loads a package or a built-in module on first use, which an `import` cannot. */
export function load_dependency<T>(name: string): T {
  return (bundled_files()?.dependencies[name] ?? createRequire(BUNDLE ?? OWN_FILE)(name)) as T;
}

/** The arguments with which a new process of this runtime runs one of the package's own scripts. */
export function script_arguments(path_without_extension: string): string[] {
  if (BUNDLE !== undefined) return [...(IS_COMPILED ? [] : [BUNDLE]), ...process.argv.slice(2)];
  if (!IS_SOURCE) return [package_path(`dist/${path_without_extension}.js`)];
  return [...loader_flags(), package_path(`${path_without_extension}.ts`)];
}

/** What Node needs in order to run the package's sources. */
export function loader_flags(): string[] {
  if (process.versions.bun || !IS_SOURCE) return [];
  return ["--import", pathToFileURL(package_path("node/register.js")).href];
}
