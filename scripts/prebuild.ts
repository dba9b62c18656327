// Compiles the shims that the tarball carries: the base for both processors, and each other whose library is installed.
// With --from-cache it only embeds this machine's own, for the bundles that a checkout makes.
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { shim_path } from "../ffi/build.ts";
import { compile, file_name, library_version, SHIMS, type Shim } from "../ffi/compile.ts";
import { embed_shims } from "../ffi/embed.ts";
import { LciError } from "../ffi/errors.ts";
import { package_path } from "../ffi/root.ts";
import { build_portable_shim, CROSS_COMPILERS, type Processor } from "./portable_shim.ts";

const folder = package_path("prebuilt");
const shims = SHIMS.filter((shim) => shim === "base" || library_version(shim));
const paths = new Map<Shim, string>();
if (process.argv.includes("--from-cache")) {
  for (const shim of shims) {
    try {
      paths.set(shim, shim_path(shim));
    } catch (error) {
      if (!(error instanceof LciError)) throw error;
      console.error(`Bundles get no compiled ${shim} shim: ${error.message}`);
    }
  }
} else {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const shim of shims) paths.set(shim, join(folder, file_name(shim)));
  for (const [processor, compiler] of Object.entries(CROSS_COMPILERS)) {
    if (!build_portable_shim(processor as Processor, join(folder, file_name("base", processor))))
      console.error(
        `The package gets no portable base shim for ${processor}: ${compiler} is missing.`,
      );
  }
  for (const [shim, path] of paths) if (!existsSync(path)) compile(shim, path);
  for (const shim of SHIMS.filter((each) => !paths.has(each)))
    console.error(`The package gets no prebuilt ${shim} shim: its library is not installed.`);
}
embed_shims(paths);
