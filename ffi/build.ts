import { spawnSync } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { LciError } from "./errors.ts";

interface Recipe {
  /** Every `.c` file of this folder under `c/` is compiled. */
  folder: string;
  needs?: { pkg_config: string; debian: string; link: string };
}

const RECIPES = {
  base: { folder: "base" },
  ucx: { folder: "ucx", needs: { pkg_config: "ucx", debian: "libucx-dev", link: "-lucp -lucs" } },
  ofi: {
    folder: "ofi",
    needs: { pkg_config: "libfabric", debian: "libfabric-dev", link: "-lfabric" },
  },
  pmix: { folder: "pmix", needs: { pkg_config: "pmix", debian: "libpmix-dev", link: "-lpmix" } },
} satisfies Record<string, Recipe>;

export type Shim = keyof typeof RECIPES;

const SOURCES = fileURLToPath(new URL("../c", import.meta.url));
const FLAGS = "-O2 -g -std=gnu11 -D_GNU_SOURCE -fPIC -shared -fvisibility=hidden -pthread";
// Workers load and drop libraries while other threads still run their code.
const LINK_FLAGS = "-Wl,-z,nodelete -ldl";

function words(text: string): string[] {
  return text.split(/\s+/).filter((word) => word !== "");
}

function files_in(folder: string, ending: RegExp): string[] {
  const names = readdirSync(folder).filter((name) => ending.test(name));
  return names.sort().map((name) => join(folder, name));
}

function compile(shim: Shim, output: string): void {
  const { folder, needs }: Recipe = RECIPES[shim];
  const found =
    needs &&
    spawnSync("pkg-config", ["--cflags", "--libs", needs.pkg_config], { encoding: "utf8" });
  const library_flags = words(found?.status === 0 ? found.stdout : (needs?.link ?? ""));
  // Ranks may build at once, so each writes its own file and renames it into place.
  const draft = `${output}.${randomUUID()}`;
  const sources = files_in(join(SOURCES, folder), /\.c$/);
  const result = spawnSync(
    process.env.CC ?? "cc",
    [...words(FLAGS), ...sources, "-o", draft, ...library_flags, ...words(LINK_FLAGS)],
    { encoding: "utf8" },
  );
  if (result.status !== 0) {
    rmSync(draft, { force: true });
    const remedy = `install a C compiler${needs ? ` and ${needs.debian}` : ""}`;
    const cause = result.error?.message ?? result.stderr;
    throw new LciError("LCI_BACKEND", `cannot build the ${shim} shim; ${remedy}.\n${cause}`);
  }
  renameSync(draft, output);
}

/** The path of a shim's shared library, which is built first if the cache does not have it. */
export function shim_path(shim: Shim): string {
  const hash = createHash("sha256").update(FLAGS);
  for (const folder of [SOURCES, join(SOURCES, RECIPES[shim].folder)]) {
    for (const file of files_in(folder, /\.[ch]$/)) hash.update(readFileSync(file));
  }
  const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "bun-lci");
  const path = join(cache, `${shim}-${process.arch}-${hash.digest("hex").slice(0, 16)}.so`);
  if (!existsSync(path)) {
    mkdirSync(cache, { recursive: true });
    compile(shim, path);
  }
  return path;
}
