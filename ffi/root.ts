import { readFileSync } from "node:fs";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";

const IS_SOURCE = extname(import.meta.url) === ".ts";
/** The built modules lie one folder deeper than their sources, in dist/. */
const ROOT = new URL(IS_SOURCE ? "../" : "../../", import.meta.url);

export function package_path(relative: string): string {
  return fileURLToPath(new URL(relative, ROOT));
}

export function package_version(): string {
  return JSON.parse(readFileSync(package_path("package.json"), "utf8")).version;
}

/** What a new process of this runtime needs in order to run one of the package's own scripts. */
export function loader_flags(): string[] {
  if (process.versions.bun || !IS_SOURCE) return [];
  return ["--import", new URL("node/register.js", ROOT).href];
}
