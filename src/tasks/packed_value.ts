// Arguments and results are packed even if they stay in their thread. So a task behaves the same
// wherever it runs, and a worker passes one on without decoding it.
import { inspect } from "node:util";
import * as lci from "../index.ts";
import { TaskError } from "./task.ts";

type Primitive = string | number | bigint | boolean | null | undefined;
/** A primitive as it is; else the packed bytes, followed by the large arrays, which are not copied. */
export type PackedValue = Primitive | Uint8Array[];

/** The codec keeps the message and stack of an error, but neither its fields nor its cause. */
export interface Thrown {
  value: PackedValue;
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

export function pack(value: unknown, what: string, task: string): PackedValue {
  if (is_primitive(value)) return value;
  const large: Uint8Array[] = [];
  try {
    return [lci.pack_value(value, large), ...large.map(unshrinkable)];
  } catch (error) {
    const problem = error instanceof lci.LciError ? error.problem : String(error);
    throw lci.idiom.invalid("spawn", `${what} of the task "${task}" cannot travel: ${problem}`);
  }
}

export function unpack(packed: PackedValue): unknown {
  return Array.isArray(packed) ? lci.unpack_value(packed[0], packed.slice(1)) : packed;
}

/** For an error that cannot travel whole, such as one whose causes form a cycle. */
function bare_copy({ name, message, stack }: Error): Error {
  return Object.assign(new Error(String(message)), { name: String(name), stack: String(stack) });
}

/** Never fails: what cannot travel goes as its description. */
export function pack_thrown(thrown: unknown, depth = 0): Thrown {
  let value: PackedValue;
  try {
    value = pack(thrown, "", "");
  } catch {
    if (!(thrown instanceof Error)) return { value: inspect(thrown) };
    value = pack(bare_copy(thrown), "", "");
  }
  if (!(thrown instanceof Error)) return { value };
  const fields = Object.entries(thrown).filter(([, field]) => is_primitive(field));
  if (thrown.cause === undefined || depth === MAX_CAUSES) return { value, fields };
  return { value, fields, cause: pack_thrown(thrown.cause, depth + 1) };
}

export function unpack_thrown({ value, fields, cause }: Thrown): unknown {
  if (fields === undefined) return unpack(value);
  const error = Object.assign(unpack(value) as Error, Object.fromEntries(fields));
  if (cause !== undefined) error.cause = unpack_thrown(cause);
  const type = OWN_ERRORS.find(({ name }) => name === error.name);
  return type === undefined ? error : Object.setPrototypeOf(error, type.prototype);
}
