// What a bundle needs in place of the package's folder. Only bundlers read this file; see root.ts.
import { Packr } from "msgpackr";
import manifest from "../package.json";

export { sources } from "./bundled_sources.js";
export const { version } = manifest;
export const dependencies = { msgpackr: { Packr } };

function embedded_shims() {
  // Bundlers accept that a file is missing only within `try`.
  try {
    return require("../prebuilt/embedded.json");
  } catch {
    return {};
  }
}

export const shims = embedded_shims();
