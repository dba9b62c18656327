import { existsSync, readFileSync } from "node:fs";

let found: string | undefined;

/** The package's version. Its manifest lies at different depths for the sources and the build. */
export function release(): string {
  for (let up = "../../"; found === undefined && up.length < 16; up += "../") {
    const manifest = new URL(`${up}package.json`, import.meta.url);
    if (existsSync(manifest)) found = JSON.parse(readFileSync(manifest, "utf8")).version;
  }
  return found ?? "unknown";
}
