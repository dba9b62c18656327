// Compiles the shims that the tarball carries: the base, and each whose library is installed.
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { compile, file_name, library_version, SHIMS } from "../ffi/compile.ts";
import { package_path } from "../ffi/root.ts";

const folder = package_path("prebuilt");
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder);
for (const shim of SHIMS) {
  if (shim === "base" || library_version(shim)) compile(shim, join(folder, file_name(shim)));
  else console.error(`The package gets no prebuilt ${shim} shim: its library is not installed.`);
}
