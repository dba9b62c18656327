import { isAnyArrayBuffer } from "node:util/types";
import * as lci from "../index.ts";

/** What the core takes as a buffer. */
export const buffer_check: lci.idiom.Check = {
  accepts: (value) => ArrayBuffer.isView(value) || isAnyArrayBuffer(value),
  expected: "a typed array, Buffer, DataView, ArrayBuffer or SharedArrayBuffer",
};

function whole_view(operation: string, buffer: lci.LciBuffer): Uint8Array {
  try {
    return ArrayBuffer.isView(buffer)
      ? new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.byteLength)
      : new Uint8Array(buffer, 0, buffer.byteLength);
  } catch {
    throw lci.idiom.invalid(operation, "the buffer is detached: it was transferred");
  }
}

/** The bytes of a buffer, or of a part. Refuses buffers that are detached or can shrink. */
export function bytes_of(
  operation: string,
  buffer: lci.LciBuffer,
  offset = 0,
  size?: number,
): Uint8Array {
  const is_ready = buffer instanceof Uint8Array && buffer.length > 0;
  const whole = is_ready ? buffer : whole_view(operation, buffer);
  if ((whole.buffer as ArrayBuffer).resizable)
    throw lci.idiom.invalid(operation, "the buffer is resizable, and could shrink in use");
  if (offset === 0 && size === undefined) return whole;
  if (offset + (size ?? 0) > whole.length) {
    const part = size === undefined ? `offset ${offset} lies` : `${size} bytes at ${offset} lie`;
    throw lci.idiom.invalid(operation, `${part} outside the buffer of ${whole.length} bytes`);
  }
  return whole.subarray(offset, size === undefined ? undefined : offset + size);
}
