import type { Pointer } from "bun:ffi";
import { load_dependency } from "./root.ts";
import type { Adapter, Bound, SymbolTable } from "./signature.ts";

export function bun_adapter(): Adapter {
  const ffi = load_dependency<typeof import("bun:ffi")>("bun:ffi");
  return {
    bind<T extends SymbolTable>(library: string, table: T) {
      const definitions = Object.entries(table).map(([name, { args, returns }]) => [
        `lci_${name}`,
        { args: args.map((type) => (type === "bytes" ? "ptr" : type)), returns },
      ]);
      const { symbols } = ffi.dlopen(library, Object.fromEntries(definitions));
      const bound = Object.keys(table).map((name) => [name, symbols[`lci_${name}`]]);
      return Object.fromEntries(bound) as Bound<T>;
    },
    wrap: (address, size) => ffi.toArrayBuffer(address as Pointer, 0, size),
  };
}
