// Values as bytes. `npm run bench parts` shows why the codec is msgpackr, without its records.

import type { Packr } from "msgpackr";
import { load_dependency } from "../../../ffi/root.ts";
import { Unsendable, with_escapes, without_escapes } from "./escapes.ts";
import { invalid } from "./param.ts";

const SHOWN_PATH = 80;
/** The codec makes a DataView for each new array, which costs more than a small copy. */
const scratch = Buffer.alloc(4096);
let loaded: Packr | undefined;

/** Loaded on first use, so that programs without values start sooner. */
function codec(): Packr {
  if (loaded === undefined) {
    const msgpackr = load_dependency<typeof import("msgpackr")>("msgpackr");
    loaded = new msgpackr.Packr({
      useRecords: false,
      variableMapSize: true,
      useBigIntExtension: true,
      useToJSON: false,
    });
  }
  return loaded;
}

/** With `large`, big arrays are added to it and left out of the bytes. */
export function encode(operation: string, value: unknown, large?: Uint8Array[]): Uint8Array {
  try {
    return codec().pack(with_escapes(value, large));
  } catch (error) {
    const problem =
      error instanceof Unsendable
        ? `value${error.path.slice(0, SHOWN_PATH)} is ${error.message}`
        : `the value cannot be encoded (${(error as Error)?.message})`;
    throw invalid(operation, `${problem}; send plain data, Maps, Sets, Dates and typed arrays`);
  }
}

export function decode(
  operation: string,
  bytes: Uint8Array,
  large: readonly Uint8Array[],
): unknown {
  const is_small = bytes.length <= scratch.length;
  if (is_small) scratch.set(bytes);
  try {
    const source = is_small ? scratch : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    return without_escapes(codec().unpack(source, bytes.length), large);
  } catch (error) {
    throw invalid(operation, `these bytes are not a packed value: ${(error as Error)?.message}`);
  }
}
