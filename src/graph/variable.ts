// Variables: declared in graphs, owned by the application, or holding a value during a run.
import { inspect } from "node:util";
import { isTypedArray } from "node:util/types";
import * as lci from "../index.ts";

const { check, invalid } = lci.idiom;

export const ARRAYS = {
  int8: Int8Array,
  uint8: Uint8Array,
  int16: Int16Array,
  uint16: Uint16Array,
  int32: Int32Array,
  uint32: Uint32Array,
  int64: BigInt64Array,
  uint64: BigUint64Array,
  float32: Float32Array,
  float64: Float64Array,
};

/** The types whose variables can serve as buffers of one element. */
export type NumericType = keyof typeof ARRAYS;
/** What a variable holds. A `"value"` holds anything. */
export type VariableType = NumericType | "buffer" | "string" | "file" | "value";
/** Where a graph's variable gets its value: from a copy, by being an alias, or as zero. */
export type VariableScope = "value" | "reference" | "local";

/** An open file. Any thread of the process can use it. */
export interface OpenFile {
  /** The path that it was opened with. */
  readonly path: string;
  /** @internal Shared, so that every thread sees it turn to -1 at closing. */
  readonly _descriptor: Int32Array;
}

/** The value of a variable of a type. */
export type ValueOf<T extends VariableType> = T extends "int64" | "uint64"
  ? bigint
  : T extends NumericType
    ? number
    : { buffer: NodeJS.TypedArray; string: string; file: OpenFile; value: unknown }[Exclude<
        T,
        NumericType
      >];

type BufferFor<T> = T extends NumericType
  ? InstanceType<(typeof ARRAYS)[T]>
  : T extends "buffer"
    ? NodeJS.TypedArray
    : never;

export const NUMERIC_TYPES = Object.keys(ARRAYS) as NumericType[];
export const type_check = check.one_of(...NUMERIC_TYPES, "buffer", "string", "file", "value");
export const file_check: lci.idiom.Check = {
  accepts: (value) => (value as OpenFile | null)?._descriptor instanceof Int32Array,
  expected: "a file from file_open",
};
const HELD: Record<string, lci.idiom.Check> = {
  buffer: { accepts: isTypedArray, expected: "a typed array" },
  string: check.string,
  file: file_check,
  value: check.anything,
};

export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: 200 });
}

let last_id = 0;

/** A typed value that deferred operations read and write when they run. */
export class Variable<T extends VariableType = VariableType> {
  /** Its name in errors, drawings, `graph_bind` and callbacks. */
  readonly name: string;
  /** What it holds. */
  readonly type: T;
  /** `"application"` for one from `alloc_variable`. */
  readonly scope: VariableScope | "application";
  /** @internal */
  readonly _id = ++last_id;
  /** @internal The storage of a number. */
  readonly _array: { [index: number]: number | bigint } | null;
  /** @internal The storage of anything else. */
  _held: unknown;
  /** @internal What a graph's variable starts with, if it was given. */
  _initial: unknown;

  /** @internal */
  constructor(name: string, type: T, scope: Variable["scope"] = "application") {
    this.name = name;
    this.type = type;
    this.scope = scope;
    this._array = type in ARRAYS ? new ARRAYS[type as NumericType](1) : null;
    this._clear();
  }

  /** As an argument of a deferred operation: the value at the time that the operation starts. */
  get arg(): T extends "value" ? never : ValueOf<T> {
    return this as never;
  }

  /** As a buffer of a deferred operation: a number's own storage, or the array that is held. */
  get buffer(): BufferFor<T> {
    if (this._array !== null) return new StorageOf(this) as never;
    if (this.type === "buffer") return this as never;
    throw invalid("buffer", `the ${this.type} variable "${this.name}" cannot serve as a buffer`);
  }

  /** False for a buffer or file variable that holds nothing. */
  get is_set(): boolean {
    return this._held !== undefined || (this.type !== "buffer" && this.type !== "file");
  }

  /** An application variable's value. Leave it alone while a graph or stream is using it. */
  get value(): ValueOf<T> {
    if (this.scope !== "application") throw this.#only_declared();
    if (!this.is_set) throw invalid("value", `the variable "${this.name}" holds no ${this.type}`);
    return this._get() as ValueOf<T>;
  }

  set value(value: ValueOf<T>) {
    this._set("value", value);
  }

  #only_declared(): lci.LciError {
    return invalid(
      "value",
      `"${this.name}" belongs to a graph, and has a value only in a run; use .arg or .buffer in an operation, or context.get in a callback`,
    );
  }

  /** @internal */
  _get(): unknown {
    return this._array === null ? this._held : this._array[0];
  }

  /** @internal */
  _clear(): void {
    if (this._array === null) this._held = this.type === "string" ? "" : undefined;
    else this._array[0] = typeof this._array[0] === "bigint" ? 0n : 0;
  }

  /** @internal Takes what `_get` gave in another thread. */
  _restore(value: unknown): void {
    if (value === undefined) this._clear();
    else this._set("offload", value);
  }

  /** @internal A number that does not fit is refused, never wrapped. */
  _set(operation: string, value: unknown): void {
    if (this.scope !== "application") throw this.#only_declared();
    const array = this._array;
    if (array === null) {
      const rule = HELD[this.type];
      if (!rule.accepts(value)) throw this.#unfit(operation, value, `; give ${rule.expected}`);
      this._held = value;
      return;
    }
    const before = array[0];
    const exact = typeof value === typeof before ? value : convert(value, typeof before);
    if (exact === undefined) throw this.#unfit(operation, value, "");
    array[0] = exact as number;
    if (array[0] === exact || this.type === "float64" || this.type === "float32") return;
    array[0] = before;
    throw this.#unfit(operation, value, "");
  }

  #unfit(operation: string, value: unknown, remedy: string): lci.LciError {
    const problem = `${show(value)} does not fit the ${this.type} variable "${this.name}"`;
    return invalid(operation, problem + remedy);
  }

  /** @internal `count.arg + 1` would otherwise quietly give nonsense. */
  [Symbol.toPrimitive](): never {
    throw invalid("arg", `"${this.name}" has no value until an operation runs; use calculate`);
  }

  /** @internal */
  [inspect.custom](): string {
    return `[the variable "${this.name}", which is for deferred operations]`;
  }
}

function convert(value: unknown, to: string): number | bigint | undefined {
  if (typeof value !== "boolean" && typeof value !== "bigint" && !Number.isInteger(value))
    return undefined;
  return to === "bigint" ? BigInt(value as number) : Number(value);
}

/** Stands for a numeric variable's bytes. */
export class StorageOf {
  readonly variable: Variable;

  constructor(variable: Variable) {
    this.variable = variable;
  }

  [inspect.custom](): string {
    return this.variable[inspect.custom]();
  }
}

export const variable_check = check.instance(Variable, "a variable");

/** A number that is compared with a `"float32"` variable is rounded as that would hold it. */
export function comparand(operand: unknown, operator: unknown, other: unknown): unknown {
  const is_compared =
    other instanceof Variable && other.type === "float32" && /^[<=!>]/.test(`${operator}`);
  return is_compared && typeof operand === "number" ? Math.fround(operand) : operand;
}

export function is_plain(value: object): boolean {
  const prototype = Object.getPrototypeOf(value);
  return Array.isArray(value) || prototype === Object.prototype || prototype === null;
}

/**
 * Applies `replace` to an object or function, and within the arrays and plain objects that it leaves
 * as they are. Whatever holds nothing that changed keeps its identity.
 */
export function substitute(
  value: unknown,
  replace: (part: object) => unknown,
  seen?: Map<object, unknown>,
): unknown {
  if ((typeof value !== "object" && typeof value !== "function") || value === null) return value;
  const replaced = replace(value);
  if (replaced !== value || !is_plain(value)) return replaced;
  const known = seen ?? new Map<object, unknown>();
  if (known.has(value)) return known.get(value);
  known.set(value, value);
  let result = value;
  for (const [key, part] of Object.entries(value)) {
    const changed = substitute(part, replace, known);
    if (Object.is(changed, part)) continue;
    if (result === value) result = Array.isArray(value) ? [...value] : { ...value };
    (result as Record<string, unknown>)[key] = changed;
  }
  known.set(value, result);
  return result;
}
