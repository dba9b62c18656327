// Builds the base shim for either processor, so that it also loads on an older glibc than this one.
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { compile } from "../ffi/compile.ts";

export const CROSS_COMPILERS = { x64: "x86_64-linux-gnu-gcc", arm64: "aarch64-linux-gnu-gcc" };
export type Processor = keyof typeof CROSS_COMPILERS;

// From 2.32 to 2.34, glibc moved these into libc.so.6 and gave them new versions. Linking with empty
// stand-ins for their former libraries asks for those, which still exist, and for no version.
const MOVED = {
  "libdl.so.2": ["dlerror", "dlopen", "dlsym"],
  "libpthread.so.0": ["create", "detach", "join", "once", "setname_np", "sigmask"].map(
    (name) => `pthread_${name}`,
  ),
};

/** False if there is no compiler for that processor. */
export function build_portable_shim(processor: Processor, output: string): boolean {
  const compiler = CROSS_COMPILERS[processor];
  const folder = mkdtempSync(join(tmpdir(), "lci-"));
  try {
    const libraries = [];
    for (const [name, symbols] of Object.entries(MOVED)) {
      const input = symbols.map((symbol) => `void ${symbol}(void) {}\n`).join("");
      const words = ["-shared", "-nostdlib", `-Wl,-soname,${name}`, "-xc", "-", "-o", name];
      if (spawnSync(compiler, words, { input, cwd: folder }).status !== 0) return false;
      libraries.push(join(folder, name));
    }
    compile("base", output, { compiler: [compiler], libraries });
    return true;
  } finally {
    rmSync(folder, { recursive: true });
  }
}
