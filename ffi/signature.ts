/**
 * The C types that cross the boundary. Addresses and sizes travel as `double`, which holds 53
 * bits and needs no BigInt. `bytes` is the address of a view's first byte, valid for the call.
 */
export type CType = "i32" | "f64" | "bytes";
export type Signature = {
  readonly args: readonly CType[];
  readonly returns: "i32" | "f64" | "void";
};
export type SymbolTable = Readonly<Record<string, Signature>>;

type Arguments<A extends readonly CType[]> = {
  -readonly [I in keyof A]: A[I] extends "bytes" ? NodeJS.TypedArray : number;
};
export type Bound<T extends SymbolTable> = {
  readonly [N in keyof T]: (
    ...args: Arguments<T[N]["args"]>
  ) => T[N]["returns"] extends "void" ? undefined : number;
};

/** All that differs between JavaScript runtimes. */
export interface Adapter {
  bind<T extends SymbolTable>(library: string, table: T): Bound<T>;
  /** A view of native memory, which the caller keeps mapped. */
  wrap(address: number, size: number): ArrayBuffer;
}

export function signature<const A extends readonly CType[], R extends Signature["returns"]>(
  returns: R,
  ...args: A
): { args: A; returns: R } {
  return { args, returns };
}
