// How each shim is made from its sources in c/.
import { spawnSync } from "node:child_process";
import { createHash, randomUUID } from "node:crypto";
import { renameSync, rmSync } from "node:fs";
import { LciError } from "./errors.ts";
import { BUNDLE } from "./root.ts";
import { source_text, sources_in, with_sources } from "./sources.ts";

interface Library {
  title: string;
  pkg_config: string;
  header: string;
  debian: string;
  fedora: string;
  /** The flags where pkg-config does not know the library. */
  link: string;
}

/** A shim is every `.c` file of its folder under `c/`, and the library that it is linked with. */
const RECIPES = {
  base: undefined,
  ucx: {
    title: "UCX",
    pkg_config: "ucx",
    header: "ucp/api/ucp.h",
    debian: "libucx-dev",
    fedora: "ucx-devel",
    link: "-lucp -lucs",
  },
  ofi: {
    title: "libfabric",
    pkg_config: "libfabric",
    header: "rdma/fabric.h",
    debian: "libfabric-dev",
    fedora: "libfabric-devel",
    link: "-lfabric",
  },
  pmix: {
    title: "PMIx",
    pkg_config: "pmix",
    header: "pmix.h",
    debian: "libpmix-dev",
    fedora: "pmix-devel",
    link: "-lpmix",
  },
} satisfies Record<string, Library | undefined>;

export type Shim = keyof typeof RECIPES;
export const SHIMS = Object.keys(RECIPES) as Shim[];

const FLAGS = "-O2 -g -std=gnu11 -D_GNU_SOURCE -fPIC -shared -fvisibility=hidden -pthread";
// Workers load and drop libraries while other threads still run their code.
const LINK_FLAGS = "-Wl,-z,nodelete -ldl";

/** Splits flags at spaces, but not at those that pkg-config has escaped. */
function words(text = ""): string[] {
  return (text.match(/(\\.|\S)+/g) ?? []).map((word) => word.replace(/\\(.)/g, "$1"));
}

function ask_pkg_config(library: Library, ...questions: string[]): string | undefined {
  const program = process.env.PKG_CONFIG || "pkg-config";
  const answer = spawnSync(program, [...questions, library.pkg_config], { encoding: "utf8" });
  return answer.status === 0 ? answer.stdout.trim() : undefined;
}

/** The version of the library that a shim would be built against, if pkg-config knows it. */
export function library_version(shim: Shim): string | undefined {
  const library = RECIPES[shim];
  return library && ask_pkg_config(library, "--modversion");
}

function compiler_words(): string[] {
  return words(process.env.CC?.trim() || "cc");
}

export function compiler_version(): string | undefined {
  const [compiler, ...flags] = compiler_words();
  const answer = spawnSync(compiler, [...flags, "--version"], { encoding: "utf8" });
  return answer.status === 0 ? answer.stdout.split("\n")[0] : undefined;
}

/** It changes with the sources, so no shim of another version is ever taken for this one. */
export function file_name(shim: Shim, processor: string = process.arch): string {
  const hash = createHash("sha256").update(FLAGS);
  for (const folder of ["c", `c/${shim}`]) {
    for (const path of sources_in(folder)) hash.update(source_text(path));
  }
  return `${shim}-${processor}-${hash.digest("hex").slice(0, 16)}.so`;
}

function library_flags(library: Library): string[] {
  const flags = words(ask_pkg_config(library, "--cflags", "--libs") ?? library.link);
  // A site's own library must be found again when the shim is loaded.
  const folders = flags.filter((flag) => flag.startsWith("-L")).map((flag) => flag.slice(2));
  return [...flags, ...folders.flatMap((folder) => ["-Xlinker", `-rpath=${folder}`])];
}

function how_to_get({ title, debian, fedora, pkg_config }: Library): string {
  const install = `install ${title} (${debian} on Debian, ${fedora} on Fedora)`;
  return `${install}, or add the folder of your own ${pkg_config}.pc to PKG_CONFIG_PATH`;
}

/** Whether the compiler can make a library of one header and some flags. */
function can_build_with(header: string, flags: string[], output: string): boolean {
  const [compiler, ...own_flags] = compiler_words();
  const { CFLAGS, LDFLAGS } = process.env;
  const all = [
    own_flags,
    words(FLAGS),
    words(CFLAGS),
    "-xc",
    "-",
    "-o",
    output,
    words(LDFLAGS),
    flags,
  ];
  const { status } = spawnSync(compiler, all.flat(), { input: `#include <${header}>\n` });
  rmSync(output, { force: true });
  return status === 0;
}

function is_missing(library: Library, scratch: string): boolean {
  return (
    !can_build_with(library.header, library_flags(library), scratch) &&
    can_build_with("stdio.h", [], scratch)
  );
}

function explain(shim: Shim, output: string | undefined, scratch: string): string {
  const [compiler] = compiler_words();
  const library = RECIPES[shim];
  if (output === undefined) {
    const also = library && !library_version(shim) ? `. Also ${how_to_get(library)}` : "";
    const in_bundle = BUNDLE
      ? ". Or run `lci build --embed` before bundling, on a host like this one"
      : "";
    return `there is no C compiler "${compiler}"; install gcc or clang, or set CC to one${also}${in_bundle}`;
  }
  if (library && is_missing(library, scratch))
    return `${library.title} is not installed; ${how_to_get(library)}`;
  return `"${compiler}" failed; check CC, CFLAGS and LDFLAGS, and that libc's headers are installed:\n${output.trim()}`;
}

/** For a shim that is to run elsewhere. */
interface Toolchain {
  compiler?: string[];
  /** Paths, linked before any other library. */
  libraries?: string[];
}

export function compile(shim: Shim, output: string, toolchain: Toolchain = {}): void {
  const library = RECIPES[shim];
  const { CFLAGS, LDFLAGS } = process.env;
  const [compiler, ...own_flags] = toolchain.compiler ?? compiler_words();
  // Ranks may build at once, so each writes its own file and renames it into place.
  const temporary = `${output}.${randomUUID()}`;
  const flags = (root: string) => [
    own_flags,
    words(FLAGS),
    "-Wfatal-errors",
    `-ffile-prefix-map=${root}=`,
    `-fdebug-prefix-map=${process.cwd()}=.`,
    words(CFLAGS),
    sources_in(`c/${shim}`).flatMap((path) => (path.endsWith(".c") ? root + path : [])),
    ["-o", temporary],
    toolchain.libraries ?? [],
    words(LDFLAGS),
    library ? library_flags(library) : [],
    words(LINK_FLAGS),
  ];
  const env = { ...process.env, LC_ALL: "C" };
  const result = with_sources(temporary, (root) =>
    spawnSync(compiler, flags(root).flat(), { encoding: "utf8", env }),
  );
  if (result.status !== 0) {
    rmSync(temporary, { force: true });
    const cause = explain(shim, result.error ? undefined : result.stderr, temporary);
    throw new LciError("LCI_BACKEND", `cannot build the ${shim} shim: ${cause}`);
  }
  renameSync(temporary, output);
}
