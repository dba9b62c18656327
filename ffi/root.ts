import { readFileSync } from "node:fs";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";

/** The built modules lie one folder deeper than their sources, in dist/. */
const ROOT = new URL(extname(import.meta.url) === ".ts" ? "../" : "../../", import.meta.url);

export function package_path(relative: string): string {
  return fileURLToPath(new URL(relative, ROOT));
}

export function package_version(): string {
  return JSON.parse(readFileSync(package_path("package.json"), "utf8")).version;
}
