// The calls of the message path are functions of the addon. All others go through ffi-rs.

import { load_addon } from "./addon.ts";
import { shim_path } from "./build.ts";
import { LciError } from "./errors.ts";
import { BUNDLE, load_dependency } from "./root.ts";
import type { Adapter, Bound, Signature, SymbolTable } from "./signature.ts";
import { to_c_string } from "./text.ts";

type Argument = number | NodeJS.TypedArray;

function load_ffi_rs(): typeof import("ffi-rs") {
  try {
    return load_dependency("ffi-rs");
  } catch (cause) {
    const remedy = "install again without --omit=optional, or use Bun";
    throw new LciError("LCI_BACKEND", `Node needs ffi-rs, which does not load; ${remedy}`, {
      cause,
    });
  }
}

function as_parameter(value: Argument): number | Buffer {
  return typeof value === "number"
    ? value
    : Buffer.from(value.buffer, value.byteOffset, value.byteLength);
}

function bind_with_ffi_rs(library: string, funcName: string, { args, returns }: Signature) {
  const { load, DataType } = load_ffi_rs();
  const types = {
    i32: DataType.I32,
    f64: DataType.Double,
    bytes: DataType.U8Array,
    void: DataType.Void,
  };
  const call = {
    library,
    funcName,
    retType: types[returns],
    paramsType: args.map((type) => types[type]),
  };
  // ffi-rs caches a symbol at its first call, in a table that all threads use without a lock. A call
  // with too many arguments fills the cache and is then refused, so later calls only read it.
  try {
    load({ ...call, paramsType: [], paramsValue: [0] });
  } catch {}
  return (...values: Argument[]) => load({ ...call, paramsValue: values.map(as_parameter) });
}

function bind_with_addon(library: string, symbol: string, { args, returns }: Signature) {
  const types = [returns, ...args].map((type) => type[0]).join("");
  const { bind } = load_addon(shim_path("base"));
  const bound = bind(to_c_string(library), to_c_string(symbol), to_c_string(types));
  if (typeof bound === "function") return bound;
  throw new LciError("LCI_BACKEND", `cannot load ${symbol}: ${bound}`);
}

export function node_adapter(): Adapter {
  const addon = load_addon(shim_path("base"));
  // No bundle can carry ffi-rs, which is a binary.
  const bind_one = BUNDLE ? bind_with_addon : bind_with_ffi_rs;
  return {
    bind: <T extends SymbolTable>(library: string, table: T) =>
      addon.exclusively(() => {
        if (!BUNDLE) load_ffi_rs().open({ library, path: library });
        const bound = Object.entries(table).map(([name, signature]) => [
          name,
          addon[`lci_${name}`] ?? bind_one(library, `lci_${name}`, signature),
        ]);
        return Object.fromEntries(bound) as Bound<T>;
      }),
    wrap: addon.wrap,
  };
}
