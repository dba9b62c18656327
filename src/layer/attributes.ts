/** `get_attr()`, and one `get_attr_<name>()` for each attribute. */
export type WithAttributes<A> = { get_attr(): A } & {
  [N in keyof A & string as `get_attr_${N}`]: () => A[N];
};

/** A base class for a layer's resources, which have attributes as the core's do. */
export function with_attributes<A extends object>(
  ...names: (keyof A & string)[]
): new (
  attributes: A,
) => WithAttributes<A> {
  class Base {
    readonly #attributes: A;

    constructor(attributes: A) {
      this.#attributes = attributes;
    }

    get_attr(): A {
      return { ...this.#attributes };
    }
  }
  for (const name of names) {
    Object.defineProperty(Base.prototype, `get_attr_${name}`, {
      value(this: Base) {
        return this.get_attr()[name];
      },
    });
  }
  return Base as unknown as ReturnType<typeof with_attributes<A>>;
}
