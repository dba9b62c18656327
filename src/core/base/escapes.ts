// MessagePack has no word for much of JavaScript, and its codec quietly changes some things: -0, a
// Map, half a surrogate pair, a byte order mark, a key named __proto__. These travel as escapes.
import { isAnyArrayBuffer, isDate, isMap, isNativeError, isRegExp, isSet } from "node:util/types";
import { VIEWS } from "./buffers.ts";
import { show } from "./param.ts";

/** An escape is an object with this one key, which holds its kind and then its parts. */
const ESCAPE = "\0";
const MAX_DEPTH = 500;
/** Below this, a message of its own costs more than a copy. */
export const LARGE_BYTES = 32768;

type Escape = { [ESCAPE]: unknown[] };
type Rebuild = (bytes: ArrayBuffer) => unknown;

const BINARY = new Map<unknown, Rebuild>([
  ...VIEWS.map((type): [string, Rebuild] => [type.name, (bytes) => new type(bytes)]),
  ["Buffer", (bytes) => Buffer.from(bytes)],
  ["ArrayBuffer", (bytes) => bytes],
]);
const ERRORS = [Error, TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError];

/** What is wrong with a value, and the keys that lead to it. */
export class Unsendable extends Error {
  path = "";
}

function escape_as(kind: string, ...parts: unknown[]): Escape {
  return { [ESCAPE]: [kind, ...parts] };
}

function is_escape(value: unknown): value is Escape {
  return typeof value === "object" && value !== null && ESCAPE in value;
}

function is_awkward_text(text: string): boolean {
  return text.startsWith("\ufeff") || !text.isWellFormed();
}

function is_awkward_key(key: string): boolean {
  return key === ESCAPE || key === "__proto__" || key === "constructor" || is_awkward_text(key);
}

function escape_binary(value: ArrayBufferView | ArrayBufferLike, large?: Uint8Array[]): Escape {
  const is_view = ArrayBuffer.isView(value);
  const bytes = is_view
    ? Buffer.from(value.buffer, value.byteOffset, value.byteLength)
    : Buffer.from(value, 0, value.byteLength);
  const kind = Buffer.isBuffer(value)
    ? "Buffer"
    : is_view
      ? (value as DataView)[Symbol.toStringTag]
      : "ArrayBuffer";
  const is_apart = large !== undefined && bytes.length >= LARGE_BYTES;
  return escape_as(kind, is_apart ? large.push(bytes) - 1 : bytes);
}

/** Each `vm` context has an `Object.prototype` of its own. */
function is_plain(prototype: object | null): boolean {
  if (prototype === Object.prototype || prototype === null) return true;
  return Object.getPrototypeOf(prototype) === null && prototype.constructor?.name === "Object";
}

/** The items follow the kind, with no array around them: each level costs the codec stack. */
function escape_items(kind: string, items: unknown[], depth: number, large?: Uint8Array[]): Escape {
  return { [ESCAPE]: walk([kind, ...items], depth, large) as unknown[] };
}

function escape_error(error: Error, depth: number, large?: Uint8Array[]): Escape {
  const is_simple = (field: unknown) => /^(string|number|boolean)$/.test(typeof field);
  const fields = Object.entries(error).filter(([, field]) => is_simple(field));
  if (is_error(error.cause) || is_simple(error.cause)) fields.push(["cause", error.cause]);
  const { name, message, stack, errors } = error as AggregateError;
  const parts = [name, message, stack, Object.fromEntries(fields)];
  const kind = error instanceof DOMException ? "DOMException" : "Error";
  return escape_as(kind, [
    ...(walk(parts, depth - 1, large) as unknown[]),
    Array.isArray(errors) ? walk(errors, depth, large) : null,
  ]);
}

function is_error(value: unknown): value is Error {
  return value instanceof Error || isNativeError(value);
}

function escape_instance(value: object, depth: number, large?: Uint8Array[]): Escape {
  if (ArrayBuffer.isView(value) || isAnyArrayBuffer(value)) return escape_binary(value, large);
  if (isMap(value))
    return escape_items("map", [...(value as Map<unknown, unknown>)].flat(), depth, large);
  if (isSet(value)) return escape_items("set", [...(value as Set<unknown>)], depth, large);
  if (isDate(value)) return escape_as("Date", [value.getTime()]);
  if (isRegExp(value)) return escape_as("RegExp", walk([value.source, value.flags], 0));
  if (is_error(value)) return escape_error(value, depth, large);
  throw new Unsendable(`an instance of ${value.constructor?.name || "a class"}`);
}

/** Copies only what holds an escape, so that most values make no garbage here. */
function walk(value: unknown, depth: number, large?: Uint8Array[]): unknown {
  if (typeof value !== "object" || value === null) {
    if (typeof value === "function" || typeof value === "symbol") throw new Unsendable(show(value));
    if (typeof value === "string" && is_awkward_text(value))
      return escape_as("utf16", Buffer.from(value, "utf16le"));
    return Object.is(value, -0) ? escape_as("-0") : value;
  }
  if (depth > MAX_DEPTH) throw new Unsendable(`circular, or nested over ${MAX_DEPTH} deep`);
  const prototype = Object.getPrototypeOf(value);
  const is_array = Array.isArray(value);
  if (!is_array && !is_plain(prototype)) return escape_instance(value, depth, large);
  const keys = is_array ? undefined : Object.keys(value);
  if (keys?.some(is_awkward_key))
    return escape_items("object", Object.entries(value).flat(), depth, large);
  const fields = value as Record<string | number, unknown>;
  // The codec knows only this context's objects and arrays.
  const is_foreign = prototype !== null && prototype !== (is_array ? Array : Object).prototype;
  let copy = is_foreign ? ((is_array ? [...value] : { ...fields }) as typeof fields) : fields;
  for (let index = 0, count = (keys ?? (value as unknown[])).length; index < count; index++) {
    const key = keys === undefined ? index : keys[index];
    const field = fields[key];
    try {
      const escaped = walk(field, depth + 1, large);
      if (Object.is(escaped, field)) continue;
      if (copy === fields) copy = (is_array ? [...value] : { ...fields }) as typeof fields;
      copy[key] = escaped;
    } catch (error) {
      if (error instanceof Unsendable)
        error.path = `${is_array ? `[${key}]` : `.${key}`}${error.path}`;
      throw error;
    }
  }
  return copy;
}

/** A tree that MessagePack carries faithfully. Its root is an escape if it holds any. */
export function with_escapes(value: unknown, large?: Uint8Array[]): unknown {
  const tree = walk(value, 0, large);
  return Object.is(tree, value) ? tree : escape_as("root", tree);
}

function own_buffer(part: unknown, large: readonly Uint8Array[]): ArrayBuffer {
  const bytes = typeof part === "number" ? large[part] : part;
  if (!(bytes instanceof Uint8Array)) throw new Error("one of its large arrays is missing");
  const is_whole = typeof part === "number" && bytes.byteLength === bytes.buffer.byteLength;
  return (is_whole ? bytes : new Uint8Array(bytes)).buffer as ArrayBuffer;
}

function pairs_of(items: unknown[]): [string, unknown][] {
  return Array.from({ length: items.length / 2 }, (_, at) => [
    items[2 * at] as string,
    items[2 * at + 1],
  ]);
}

function unescape_one([kind, ...items]: unknown[], large: readonly Uint8Array[]): unknown {
  const [part] = items;
  const rebuild = BINARY.get(kind);
  if (rebuild !== undefined) return rebuild(own_buffer(part, large));
  if (kind === "utf16") return Buffer.from(own_buffer(part, large)).toString("utf16le");
  if (kind === "-0") return -0;
  const restored = restore(items, large) as unknown[];
  if (kind === "object") return Object.fromEntries(pairs_of(restored));
  if (kind === "map") return new Map(pairs_of(restored));
  if (kind === "set") return new Set(restored);
  const parts = restored[0] as never[];
  if (kind === "root") return parts;
  // Release 0.1.0 packed these three so, and its bytes may have been stored.
  if (kind === "Object") return Object.fromEntries(parts);
  if (kind === "Map") return new Map(parts);
  if (kind === "Set") return new Set(parts);
  if (kind === "Date") return new Date(parts[0]);
  if (kind === "RegExp") return new RegExp(parts[0], parts[1]);
  if (kind === "Error" || kind === "DOMException") return rebuild_error(kind, parts);
  throw new Error(`it holds a ${show(kind)}, which this runtime lacks`);
}

function rebuild_error(kind: string, [name, message, stack, fields, errors]: never[]): Error {
  const type = ERRORS.find((candidate) => candidate.name === name) ?? Error;
  const error =
    kind === "DOMException"
      ? new DOMException(message, name)
      : errors
        ? new AggregateError(errors, message)
        : new type(message);
  const own = { stack, ...(error.name === name ? {} : { name }) };
  for (const [key, value] of Object.entries(own))
    Object.defineProperty(error, key, {
      value,
      writable: true,
      configurable: true,
      enumerable: key === "name",
    });
  return Object.defineProperties(error, Object.getOwnPropertyDescriptors(fields));
}

function restore(tree: unknown, large: readonly Uint8Array[]): unknown {
  if (typeof tree !== "object" || tree === null || ArrayBuffer.isView(tree)) return tree;
  if (is_escape(tree)) return unescape_one(tree[ESCAPE], large);
  if (Array.isArray(tree)) return tree.map((item) => restore(item, large));
  const fields = tree as Record<string, unknown>;
  for (const key of Object.keys(fields)) fields[key] = restore(fields[key], large);
  return fields;
}

export function without_escapes(tree: unknown, large: readonly Uint8Array[]): unknown {
  return is_escape(tree) ? restore(tree, large) : tree;
}
