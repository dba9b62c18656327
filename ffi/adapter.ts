import { bun_adapter } from "./bun_adapter.ts";
import { node_adapter } from "./node_adapter.ts";
import type { Adapter } from "./signature.ts";

let chosen: Adapter | undefined;

/** Each adapter loads its FFI only when it is chosen. */
export function adapter(): Adapter {
  chosen ??= process.versions.bun ? bun_adapter() : node_adapter();
  return chosen;
}
