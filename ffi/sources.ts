// The C sources of the shims, from the package's folder or from a bundle.
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { bundled_files, package_path } from "./root.ts";

/** The paths in the package of a folder's `.c` and `.h` files, in order. */
export function sources_in(folder: string): string[] {
  const bundled = bundled_files()?.sources;
  const paths = bundled
    ? Object.keys(bundled).filter((path) => dirname(path) === folder)
    : readdirSync(package_path(folder)).map((name) => `${folder}/${name}`);
  return paths.filter((path) => /\.[ch]$/.test(path)).sort();
}

export function source_text(path: string): string {
  return bundled_files()?.sources[path] ?? readFileSync(package_path(path), "utf8");
}

/** Calls `use` with a folder that holds c/. That of a bundle is made beside `scratch`. */
export function with_sources<T>(scratch: string, use: (root: string) => T): T {
  const bundled = bundled_files()?.sources;
  if (bundled === undefined) return use(package_path("/"));
  const root = `${mkdtempSync(scratch)}/`;
  try {
    for (const [path, text] of Object.entries(bundled)) {
      mkdirSync(join(root, dirname(path)), { recursive: true });
      writeFileSync(join(root, path), text);
    }
    return use(root);
  } finally {
    rmSync(root, { recursive: true });
  }
}
