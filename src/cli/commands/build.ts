import { build_shim, check_platform } from "../../../ffi/build.ts";
import { library_version, SHIMS, type Shim } from "../../../ffi/compile.ts";
import { LciError } from "../../../ffi/errors.ts";
import { Flags, unknown } from "../flags.ts";

export const usage = `lci build [${SHIMS.join("|")}]...`;

export function details(): string {
  return `Compiles native shims into the cache, where they go before the package's prebuilt ones.
With no names, it builds the base shim and each other whose library is installed.

  PKG_CONFIG_PATH      where pkg-config finds your site's UCX, libfabric or PMIx
  CC, CFLAGS, LDFLAGS  the compiler, and more flags for it
  XDG_CACHE_HOME       the folder that holds the cache; ~/.cache by default`;
}

function shim_of(word: string): Shim {
  if (!SHIMS.includes(word as Shim)) throw unknown("shim", word, SHIMS);
  return word as Shim;
}

export function main(words: string[]): number {
  const named = new Flags(words, [], []).rest.map(shim_of);
  check_platform();
  for (const shim of named.length > 0 ? named : SHIMS) {
    const library = library_version(shim);
    try {
      console.log(
        `${shim}: built ${build_shim(shim)}${library ? ` against version ${library}` : ""}`,
      );
    } catch (error) {
      const is_optional = named.length === 0 && shim !== "base" && library === undefined;
      if (!is_optional || !(error instanceof LciError)) throw error;
      console.log(`${shim}: skipped; ${error.message}`);
    }
  }
  return 0;
}
