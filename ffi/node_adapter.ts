// Every call goes through ffi-rs to one C function, which finds the real call in a frame of memory.
// That is five times as fast as having ffi-rs convert nine arguments.
import assert from "node:assert";
import { createRequire } from "node:module";
import { load_addon } from "./addon.ts";
import { shim_path } from "./build.ts";
import { LciError } from "./errors.ts";
import type { Adapter, Bound, Signature, SymbolTable } from "./signature.ts";
import { to_c_string } from "./text.ts";

/** Indices into the frame of c/base/frame.c. */
const Frame = { result: 0, function: 1, returns_double: 2, words: 3, doubles: 15, length: 23 };

type Argument = number | NodeJS.TypedArray;

function load_ffi_rs(): typeof import("ffi-rs") {
  try {
    return createRequire(import.meta.url)("ffi-rs");
  } catch (cause) {
    const remedy = "install again without --omit=optional, or use Bun";
    throw new LciError("LCI_BACKEND", `Node needs ffi-rs, which does not load; ${remedy}`, {
      cause,
    });
  }
}

function open_gate(library: string): () => void {
  const { open, load, DataType } = load_ffi_rs();
  const call = {
    library,
    funcName: "lci_frame_call",
    retType: DataType.Void,
    paramsType: [],
    paramsValue: [],
  };
  open({ library, path: library });
  load(call);
  return () => load(call);
}

function slots_of({ args }: Signature): number[] {
  let [word, double] = [Frame.words, Frame.doubles];
  const slots = args.map((type) => (type === "f64" ? double++ : word++));
  assert(word <= Frame.doubles && double <= Frame.length, "too many arguments for a frame");
  return slots;
}

export function node_adapter(): Adapter {
  const base = shim_path("base");
  const { address_of, exclusively, find_symbol, own_frame, wrap } = load_addon(base);
  const frame = new Float64Array(wrap(own_frame(), Frame.length * 8));
  // ffi-rs keeps its libraries and symbols for the whole process, so Workers take turns to add ours.
  const call_frame = exclusively(() => open_gate(base));
  /** Keeps the arguments alive while only their addresses are in use. */
  const running: { values?: Argument[] } = {};

  function bind_one(address: number, signature: Signature) {
    const { args, returns } = signature;
    const slots = slots_of(signature);
    return (...values: Argument[]) => {
      running.values = values;
      for (let at = 0; at < slots.length; at++) {
        const value = values[at];
        if (args[at] === "bytes") frame[slots[at]] = address_of(value as NodeJS.TypedArray);
        else frame[slots[at]] = args[at] === "i32" ? (value as number) | 0 : (value as number);
      }
      frame[Frame.function] = address;
      frame[Frame.returns_double] = returns === "f64" ? 1 : 0;
      call_frame();
      running.values = undefined;
      if (returns === "void") return undefined;
      return returns === "i32" ? frame[Frame.result] | 0 : frame[Frame.result];
    };
  }

  return {
    bind<T extends SymbolTable>(library: string, table: T) {
      const bound = Object.entries(table).map(([name, signature]) => [
        name,
        bind_one(find_symbol(to_c_string(library), to_c_string(`lci_${name}`)), signature),
      ]);
      return Object.fromEntries(bound) as Bound<T>;
    },
    wrap,
  };
}
