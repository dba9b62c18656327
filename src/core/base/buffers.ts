import { isAnyArrayBuffer, isTypedArray } from "node:util/types";
import { type Check, invalid } from "./param.ts";

/** Bytes to send or to receive into: any typed array, `Buffer`, `DataView` or array buffer. */
export type LciBuffer = ArrayBufferView | ArrayBufferLike;

export type View = NodeJS.TypedArray;

/** What every operation takes as a buffer. */
export const buffer_check: Check = {
  accepts: (value) => ArrayBuffer.isView(value) || isAnyArrayBuffer(value),
  expected: "a typed array, Buffer, DataView, ArrayBuffer or SharedArrayBuffer",
};

// Asking a view for its buffer costs as much as the rest of a send, so buffers that have passed are
// remembered. Only one in so many is, as a buffer that is used once would gain nothing.
const EXAMINED_PER_REMEMBERED = 7;
const fixed_views = new WeakSet<object>();
/** For buffers that are not typed arrays, or are empty. */
const stand_ins = new WeakMap<object, View>();
const EMPTY = new Uint8Array(0);
let examined = 0;

function whole_view(buffer: LciBuffer): Uint8Array | null {
  try {
    return ArrayBuffer.isView(buffer)
      ? new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.byteLength)
      : new Uint8Array(buffer, 0, buffer.byteLength);
  } catch {
    return null;
  }
}

function memory_of(buffer: LciBuffer): { resizable?: boolean; growable?: boolean } {
  return ArrayBuffer.isView(buffer) ? buffer.buffer : buffer;
}

function examine(buffer: LciBuffer): View | null {
  const known = stand_ins.get(buffer);
  if (known !== undefined && (known === EMPTY || known.byteLength > 0)) return known;
  if (!buffer_check.accepts(buffer) || memory_of(buffer).resizable) return null;
  const is_due = ++examined % EXAMINED_PER_REMEMBERED === 0;
  if ((isTypedArray(buffer) as boolean) && buffer.byteLength > 0) {
    if (is_due) fixed_views.add(buffer);
    return buffer as View;
  }
  const view = whole_view(buffer);
  if (view === null || memory_of(buffer).growable) return view;
  // An empty buffer stays harmless if it is detached later.
  if (view.length === 0) stand_ins.set(buffer, EMPTY);
  else if (is_due) stand_ins.set(buffer, view);
  return view;
}

/** A typed array over a buffer's bytes. Null for what is no buffer, is detached or can shrink. */
export const view_or_null = (buffer: LciBuffer): View | null =>
  fixed_views.has(buffer) && buffer.byteLength > 0 ? (buffer as View) : examine(buffer);

function unusable(operation: string, buffer: LciBuffer): Error {
  return memory_of(buffer).resizable
    ? invalid(operation, "the buffer is resizable, and could shrink in use; use a fixed one")
    : invalid(operation, "the buffer is detached: it was transferred, so use the new one");
}

export const view_of = (operation: string, buffer: LciBuffer): View => {
  const view = view_or_null(buffer);
  if (view === null) throw unusable(operation, buffer);
  return view;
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
  return new Uint8Array(view.buffer, view.byteOffset + offset, size);
}

/** The bytes of a buffer, or of a part. Refuses what a post would: a buffer that is detached, or can shrink. */
export function checked_bytes(
  operation: string,
  buffer: LciBuffer,
  offset = 0,
  size?: number,
): Uint8Array {
  const view = view_of(operation, buffer);
  if (view instanceof Uint8Array && offset === 0 && size === undefined) return view;
  return bytes_of(view, offset, part_size(operation, view, offset, size));
}

export const VIEWS = [
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
  DataView,
  ...(globalThis.Float16Array ? [Float16Array] : []),
] as {
  new (memory: ArrayBufferLike, offset?: number, length?: number): ArrayBufferView;
  BYTES_PER_ELEMENT?: number;
}[];

const NO_VIEW = -1;
const NODE_BUFFER = -2;

/** A buffer's type as a number, for `view_as` in another thread. */
export function view_type_of(buffer: LciBuffer): number {
  if (Buffer.isBuffer(buffer)) return NODE_BUFFER;
  const name = (buffer as DataView)[Symbol.toStringTag];
  return VIEWS.findIndex((type) => type.name === name);
}

export function view_as(
  type: number,
  memory: ArrayBufferLike,
  offset: number,
  bytes: number,
): LciBuffer {
  if (type === NO_VIEW) return memory;
  if (type === NODE_BUFFER) return Buffer.from(memory, offset, bytes);
  return new VIEWS[type](memory, offset, bytes / (VIEWS[type].BYTES_PER_ELEMENT ?? 1));
}
