import { type InspectOptions, inspect } from "node:util";
import { LciError } from "../../../ffi/errors.ts";
import { define_operation } from "./operation.ts";
import type { Check } from "./param.ts";
import { check, param } from "./param.ts";

/** What a program may attach to any resource. */
export interface Labels {
  name?: string | undefined;
  user_context?: unknown;
}

/** The arguments that give a resource its {@link Labels}. */
export const LABELS = {
  /** Shown in errors, dumps and traces. */
  name: param.optional<[name?: string]>(check.string),
  /** Any value, for `get_attr_user_context()` in this thread. */
  user_context: param.optional<[user_context?: unknown]>(check.anything),
};

/** What an error calls a resource: its kind, and its name if it has one. */
export const named = (what: string, name: string): string =>
  name === "" ? what : `${what} ${JSON.stringify(name)}`;

/** What devices, pools, engines, completion objects and runtimes have in common. */
export abstract class Resource<A extends object = object> implements Disposable {
  /** @internal */
  _attributes: A;
  /** @internal */
  _freed = false;
  /** @internal */
  _name = "";
  /** @internal */
  _user_context: unknown = undefined;

  constructor(attributes: A, labels?: Labels) {
    this._attributes = attributes;
    this._name = labels?.name ?? "";
    this._user_context = labels?.user_context;
  }

  /** All attributes, as they were settled at allocation. */
  get_attr(): A & Labels {
    const { _name: name, _user_context: user_context } = this;
    return {
      ...this._attributes,
      ...(name && { name }),
      ...(user_context !== undefined && { user_context }),
    };
  }

  /** What it was given as `name`, or "". */
  get_attr_name(): string {
    return this._name;
  }

  /** What it was given as `user_context`. */
  get_attr_user_context(): unknown {
    return this._user_context;
  }

  [Symbol.for("nodejs.util.inspect.custom")](depth: number, options: InspectOptions): string {
    const title = `${named(this.constructor.name, this._name)}${this._freed ? " (freed)" : ""}`;
    const { name: _, ...attributes } = this.get_attr();
    return depth < 0
      ? `[${title}]`
      : `${title} ${inspect(attributes, { ...options, depth: 0, maxArrayLength: 8 })}`;
  }

  /** @internal */
  _label({ name = "", user_context }: Labels): this {
    this._name = name;
    this._user_context = user_context;
    return this;
  }

  /** @internal */
  _unusable(operation: string, what: string): LciError {
    return freed_error(operation, named(what, this._name));
  }

  /** Frees the resource at the end of a `using` block, unless it is freed already. */
  [Symbol.dispose](): void {
    if (this._freed) return;
    this._free();
    this._freed = true;
  }

  /** @internal */
  _free(): void {}
}

/** One `get_attr_<name>()` for each attribute. */
export type AttributeGetters<A> = { [N in keyof A & string as `get_attr_${N}`]: () => A[N] };

/** A base class for resources with these attributes. Override `[Symbol.dispose]` to free one. */
export function resource_with<A extends object>(
  ...names: (keyof A & string)[]
): abstract new (
  attributes: A,
  labels?: Labels,
) => Resource<A> & AttributeGetters<A> {
  abstract class Base extends Resource<A> {}
  for (const name of names) {
    Object.defineProperty(Base.prototype, `get_attr_${name}`, {
      value(this: Resource<A>) {
        return this._attributes[name];
      },
    });
  }
  return Base as ReturnType<typeof resource_with<A>>;
}

export function freed_error(operation: string, what: string): LciError {
  return new LciError("LCI_FREED", `the ${what} has been freed; allocate a new one`, { operation });
}

export const usable = <R extends Resource>(operation: string, what: string, resource: R): R => {
  if (resource._freed) throw resource._unusable(operation, what);
  return resource;
};

export function freeing<R extends Resource>(name: string, what: string, rule: Check) {
  return define_operation(name, {
    params: {
      /** What to free. */
      resource: param.required<[resource: R]>(rule),
    },
    positional: ["resource"],
    run: ({ resource }): void => usable(name, what, resource as R)[Symbol.dispose](),
  });
}
