// A callback in a module of its own, which the offload thread can load.
import { gunzipSync } from "node:zlib";
import type { CallbackContext } from "bun-lci/graph";

export function decompress(_context: CallbackContext, compressed: Uint8Array) {
  const data = gunzipSync(compressed);
  return { data, size: data.length };
}
