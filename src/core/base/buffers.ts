import { isAnyArrayBuffer, isTypedArray } from "node:util/types";
import { type Check, invalid } from "./param.ts";

/** Bytes to send or to receive into: any typed array, `Buffer`, `DataView` or array buffer. */
export type LciBuffer = ArrayBufferView | ArrayBufferLike;

export type View = NodeJS.TypedArray;

export const buffer_check: Check = {
  accepts: (value) => ArrayBuffer.isView(value) || isAnyArrayBuffer(value),
  expected: "a typed array, Buffer, DataView, ArrayBuffer or SharedArrayBuffer",
};

// Asking a view for its buffer costs as much as the rest of a send, so the views that passed last
// are remembered. Only small ones are, as this keeps them alive.
const REMEMBERED_BYTES = 65536;
const NOTHING = new Uint8Array(0);
let known_a: View = NOTHING;
let known_b: View = NOTHING;
let known_c: View = NOTHING;
let made_last: View = NOTHING;
/** An empty view stays harmless if it is detached later. */
let known_empty: View = NOTHING;

/** A new array that later posts need not examine. */
export const fresh_bytes = (size: number): Uint8Array => {
  const bytes = new Uint8Array(size);
  if (size <= REMEMBERED_BYTES) made_last = bytes;
  return bytes;
};

function whole_view(operation: string, buffer: LciBuffer): Uint8Array {
  try {
    return ArrayBuffer.isView(buffer)
      ? new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.byteLength)
      : new Uint8Array(buffer, 0, buffer.byteLength);
  } catch {
    throw invalid(operation, "the buffer is detached: it was transferred, so use the new one");
  }
}

function examine(operation: string, buffer: LciBuffer): View {
  const usable =
    ArrayBuffer.isView(buffer) && (isTypedArray(buffer) as boolean) && buffer.buffer.byteLength > 0;
  const view = usable ? (buffer as View) : whole_view(operation, buffer);
  if ((view.buffer as ArrayBuffer).resizable) {
    throw invalid(operation, "the buffer is resizable, and could shrink in use; use a fixed one");
  }
  if (buffer instanceof Uint8Array && buffer.buffer.byteLength === 0) known_empty = buffer;
  if (usable && view.buffer.byteLength <= REMEMBERED_BYTES) {
    known_c = known_b;
    known_b = known_a;
    known_a = view;
  }
  return view;
}

/** A typed array over a buffer's bytes. Refuses buffers that are detached or can shrink. */
export const view_of = (operation: string, buffer: LciBuffer): View => {
  const known =
    buffer === known_a || buffer === known_b || buffer === known_c || buffer === made_last;
  return (known && buffer.byteLength > 0) || buffer === known_empty
    ? (buffer as View)
    : examine(operation, buffer);
};

function outside(operation: string, view: View, offset: number, size: number | undefined) {
  const part =
    size === undefined ? `offset ${offset} lies` : `${size} bytes at offset ${offset} lie`;
  return invalid(operation, `${part} outside the buffer of ${view.byteLength} bytes`);
}

/** The size of the part of a view that `offset` and `size` choose. */
export function part_size(operation: string, view: View, offset: number, size?: number): number {
  const rest = view.byteLength - offset;
  if (rest < (size ?? 0)) throw outside(operation, view, offset, size);
  return size ?? rest;
}

export function bytes_of(view: View, offset: number, size: number): Uint8Array {
  // The remembered empty view may be detached by now.
  if (size === 0 && view.byteLength === 0) return new Uint8Array(0);
  return new Uint8Array(view.buffer, view.byteOffset + offset, size);
}
