import { build_shim, check_platform } from "../../../ffi/build.ts";
import { library_version, SHIMS, type Shim } from "../../../ffi/compile.ts";
import { embed_shims } from "../../../ffi/embed.ts";
import { LciError } from "../../../ffi/errors.ts";
import { Flags, unknown } from "../flags.ts";

export const usage = `lci build [--embed] [${SHIMS.join("|")}]...`;

export function details(): string {
  return `Compiles native shims into the cache, where they go before the package's prebuilt ones.
With no names, it builds the base shim and each other whose library is installed.

  --embed              also writes them into the package, from where bundles take them
  PKG_CONFIG_PATH      where pkg-config finds your site's UCX, libfabric or PMIx
  CC, CFLAGS, LDFLAGS  the compiler, and more flags for it
  XDG_CACHE_HOME       the folder that holds the cache; ~/.cache by default`;
}

function shim_of(word: string): Shim {
  if (!SHIMS.includes(word as Shim)) throw unknown("shim", word, SHIMS);
  return word as Shim;
}

export function main(words: string[]): number {
  const flags = new Flags(words, [], ["--embed"]);
  const named = flags.rest.map(shim_of);
  if (flags.has("--embed") && named.length > 0 && !named.includes("base")) named.unshift("base");
  const paths = new Map<Shim, string>();
  check_platform();
  for (const shim of named.length > 0 ? named : SHIMS) {
    const library = library_version(shim);
    try {
      paths.set(shim, build_shim(shim));
      console.log(
        `${shim}: built ${paths.get(shim)}${library ? ` against version ${library}` : ""}`,
      );
    } catch (error) {
      const is_optional = named.length === 0 && shim !== "base" && library === undefined;
      if (!is_optional || !(error instanceof LciError)) throw error;
      console.log(`${shim}: skipped; ${error.message}`);
    }
  }
  if (flags.has("--embed")) console.log(`embedded in ${embed_shims(paths)}`);
  return 0;
}
