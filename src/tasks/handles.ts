// What the codec cannot carry, wherever it lies in a value: refs, actors' handles and shared memory.
// Each is replaced by a marker before packing, and made anew after unpacking.
import { isSharedArrayBuffer } from "node:util/types";
import type { Worker } from "./worker.ts";

const MARKER = "\u0001lci";
/** Deeper values are left for the codec to refuse. */
const MAX_DEPTH = 500;

/** A symbol, since an actor's methods may have any name. */
export const ADDRESS = Symbol("address");
export type Address = [kind: string, key: string, holder: number, detail: string | number];

/** Something that stays on one worker, and that others know by its address. */
export class Handle {
  /** @internal */
  readonly [ADDRESS]: Address;

  /** @internal */
  constructor(address: Address) {
    this[ADDRESS] = address;
  }
}

/** By kind. */
export const handle_makers = new Map<string, (worker: Worker, address: Address) => Handle>();

type SharedView = [kind: "shared", buffer: number, type?: string, offset?: number, length?: number];
type Replace = (value: object) => unknown;

/** Copies only the containers that hold something which `replace` changes. */
function replaced(value: unknown, replace: Replace, depth: number): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (depth > MAX_DEPTH) throw new RangeError(`it is circular, or nested over ${MAX_DEPTH} deep`);
  const replacement = replace(value);
  if (replacement !== value || ArrayBuffer.isView(value)) return replacement;
  if (Array.isArray(value)) {
    let copy = value;
    for (let index = 0; index < value.length; index++) {
      const item = replaced(value[index], replace, depth + 1);
      if (Object.is(item, value[index])) continue;
      if (copy === value) copy = [...value];
      copy[index] = item;
    }
    return copy;
  }
  const prototype = Object.getPrototypeOf(value);
  const is_plain = prototype === Object.prototype || prototype === null;
  if (!is_plain && !(value instanceof Map || value instanceof Set)) return value;
  const entries = is_plain ? Object.entries(value) : [...(value as Set<unknown>)];
  const changed = replaced(entries, replace, depth - 1) as [string, unknown][];
  if (changed === entries) return value;
  if (is_plain) return Object.fromEntries(changed);
  return value instanceof Map ? new Map(changed) : new Set(changed);
}

function view_marker(value: ArrayBufferView, buffer: number): SharedView {
  const type = Buffer.isBuffer(value) ? "Buffer" : (value as DataView)[Symbol.toStringTag];
  const length = (value as Uint8Array).length ?? value.byteLength;
  return ["shared", buffer, type, value.byteOffset, length];
}

/** With `shared`, the SharedArrayBuffers are added to it. Gives `value` itself if it needs no marker. */
export function with_markers(value: unknown, shared?: ArrayBufferLike[]): unknown {
  function mark(part: object): unknown {
    if (part instanceof Handle) return { [MARKER]: part[ADDRESS] };
    const buffer = ArrayBuffer.isView(part) ? part.buffer : part;
    if (shared === undefined || !isSharedArrayBuffer(buffer)) return part;
    if (!shared.includes(buffer)) shared.push(buffer);
    const index = shared.indexOf(buffer);
    return { [MARKER]: ArrayBuffer.isView(part) ? view_marker(part, index) : ["shared", index] };
  }
  return replaced(value, mark, 0);
}

export function without_markers(
  value: unknown,
  worker: Worker,
  shared: ArrayBufferLike[],
): unknown {
  function revive(part: object): unknown {
    if (!(MARKER in part)) return part;
    const marker = part[MARKER] as Address | SharedView;
    const make = handle_makers.get(marker[0]);
    if (make !== undefined) return make(worker, marker as Address);
    const [, index, type, offset, length] = marker as SharedView;
    if (type === undefined) return shared[index];
    if (type === "Buffer") return Buffer.from(shared[index], offset, length);
    return new globalThis[type as "Uint8Array"](shared[index], offset, length);
  }
  return replaced(value, revive, 0);
}
