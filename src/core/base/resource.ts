import { LciError } from "../../../ffi/errors.ts";
import { define_operation } from "./operation.ts";
import type { Check } from "./param.ts";
import { param } from "./param.ts";

/** What devices, pools, engines, completion objects and runtimes have in common. */
export abstract class Resource<A extends object = object> implements Disposable {
  /** @internal */
  _attributes: A;
  /** @internal */
  _freed = false;

  constructor(attributes: A) {
    this._attributes = attributes;
  }

  /** All attributes, as they were settled at allocation. */
  get_attr(): A {
    return { ...this._attributes };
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

export const usable = <R extends { _freed: boolean }>(
  operation: string,
  what: string,
  resource: R,
): R => {
  if (resource._freed) throw freed_error(operation, what);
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
