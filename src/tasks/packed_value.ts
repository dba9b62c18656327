// Arguments and results are packed even if they stay in their thread. So a task behaves the same
// wherever it runs, and a worker passes one on without decoding it.
import { inspect } from "node:util";
import * as lci from "../index.ts";
import { ADDRESS, type Address, Handle, with_markers, without_markers } from "./handles.ts";
import { TaskError } from "./task.ts";
import type { Worker } from "./worker.ts";

type Primitive = string | number | bigint | boolean | null | undefined;
/** A primitive as it is; else the packed bytes, followed by the large arrays, which are not copied. */
type Plain = Primitive | Uint8Array[];
/** A value with markers. `shared` is null while its buffers go through a port. */
export interface Marked {
  plain: Plain;
  shared: ArrayBufferLike[] | null;
}
/** `ref` is an argument that stands for a stored value. */
export type PackedValue = Plain | Marked | { ref: Address };

/** The codec keeps the message and stack of an error, but neither its fields nor its cause. */
export interface Thrown {
  value: Plain;
  fields?: [string, Primitive][];
  cause?: Thrown;
}

const MAX_CAUSES = 8;
const OWN_ERRORS = [lci.LciError, TaskError];

function is_primitive(value: unknown): value is Primitive {
  const type = typeof value;
  return value === null || (type !== "object" && type !== "function" && type !== "symbol");
}

/** The core refuses a buffer that can shrink under it. */
function unshrinkable(bytes: Uint8Array): Uint8Array {
  return (bytes.buffer as ArrayBuffer).resizable ? new Uint8Array(bytes) : bytes;
}

function pack_plain(value: unknown): Plain {
  if (is_primitive(value)) return value;
  const large: Uint8Array[] = [];
  const bytes = lci.pack_value(value, large);
  return large.length === 0 ? [bytes] : [bytes, ...large.map(unshrinkable)];
}

function unpack_plain(packed: Plain): unknown {
  return Array.isArray(packed) ? lci.unpack_value(packed[0], packed.slice(1)) : packed;
}

function pack_marked(value: unknown, shares_memory: boolean): PackedValue {
  const shared: ArrayBufferLike[] = [];
  const marked = with_markers(value, shares_memory ? shared : undefined);
  return marked === value ? pack_plain(value) : { plain: pack_plain(marked), shared };
}

/** `what` is a part of the task `task`, or else an operation. */
export function pack(value: unknown, worker: Worker, what: string, task?: string): PackedValue {
  if (is_primitive(value)) return value;
  try {
    const { is_pool } = worker.roster;
    if (is_pool || value instanceof Handle) return pack_marked(value, is_pool);
    try {
      return pack_plain(value);
    } catch {
      // Few values hold a handle, so only those that the codec refuses are searched.
      return pack_marked(value, false);
    }
  } catch (error) {
    const problem = error instanceof lci.LciError ? error.problem : String(error);
    if (task === undefined) throw lci.idiom.invalid(what, problem);
    throw lci.idiom.invalid("spawn", `${what} of the task "${task}" cannot travel: ${problem}`);
  }
}

export function pack_argument(value: unknown, worker: Worker, task: string): PackedValue {
  if (value instanceof Handle && value[ADDRESS][0] === "ref") return { ref: value[ADDRESS] };
  return pack(value, worker, "an argument", task);
}

export function is_ref(packed: PackedValue): packed is { ref: Address } {
  return typeof packed === "object" && packed !== null && "ref" in packed;
}

export function is_marked(packed: PackedValue): packed is Marked {
  return typeof packed === "object" && packed !== null && "plain" in packed;
}

/** Not for a `ref`. */
export function unpack(packed: PackedValue, worker: Worker): unknown {
  if (!is_marked(packed)) return unpack_plain(packed as Plain);
  return without_markers(unpack_plain(packed.plain), worker, packed.shared ?? []);
}

/** About how many bytes it takes to send. */
export function size_of(packed: PackedValue): number {
  if (is_marked(packed)) return size_of(packed.plain);
  if (Array.isArray(packed)) return packed.reduce((sum, part) => sum + part.length, 0);
  return typeof packed === "string" ? packed.length : 0;
}

/** For an error that cannot travel whole, such as one whose causes form a cycle. */
function bare_copy({ name, message, stack }: Error): Error {
  return Object.assign(new Error(String(message)), { name: String(name), stack: String(stack) });
}

/** Never fails: what cannot travel goes as its description. */
export function pack_thrown(thrown: unknown, depth = 0): Thrown {
  let value: Plain;
  try {
    value = pack_plain(thrown);
  } catch {
    if (!(thrown instanceof Error)) return { value: inspect(thrown) };
    value = pack_plain(bare_copy(thrown));
  }
  if (!(thrown instanceof Error)) return { value };
  const fields = Object.entries(thrown).filter(([, field]) => is_primitive(field));
  if (thrown.cause === undefined || depth === MAX_CAUSES) return { value, fields };
  return { value, fields, cause: pack_thrown(thrown.cause, depth + 1) };
}

export function unpack_thrown({ value, fields, cause }: Thrown): unknown {
  if (fields === undefined) return unpack_plain(value);
  const error = Object.assign(unpack_plain(value) as Error, Object.fromEntries(fields));
  if (cause !== undefined) error.cause = unpack_thrown(cause);
  const type = OWN_ERRORS.find(({ name }) => name === error.name);
  return type === undefined ? error : Object.setPrototypeOf(error, type.prototype);
}
