import { adapter } from "./adapter.ts";
import { shim_path } from "./build.ts";
import { type Bound, signature } from "./signature.ts";

const SYMBOLS = {
  pmix_explain: signature("void", "i32", "bytes"),
  pmix_open: signature("i32", "bytes"),
  pmix_put: signature("i32", "bytes", "bytes"),
  pmix_fence: signature("i32", "i32"),
  pmix_get: signature("i32", "i32", "bytes", "bytes", "i32"),
  pmix_close: signature("void"),
};

export function load_pmix(): Bound<typeof SYMBOLS> {
  return adapter().bind(shim_path("pmix"), SYMBOLS);
}
