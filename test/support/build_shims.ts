// Fills the tests' own cache first, so that no job spends its time limit on compiling.
import { shim_path } from "../../ffi/build.ts";
import { lacks } from "./backends.ts";

export default function setup(project) {
  shim_path("base");
  if (project.config.mode === "quick") return;
  for (const shim of ["ucx", "ofi"]) if (!lacks(shim)) shim_path(shim);
}
