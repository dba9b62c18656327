/** The base shim as a Node-API addon: what no FFI offers. */
export interface Addon {
  /** Has the thread's end noticed, and sets what the event loop runs when a watch ends. */
  attach_thread(on_wake: () => void): void;
  wrap(address: number, size: number): ArrayBuffer;
  /** Runs an action under a lock that all threads of the process share. */
  exclusively<T>(action: () => T): T;
  /** Gives a function, or why there is none; see c/base/node_bind.c. */
  bind(library: Uint8Array, symbol: Uint8Array, types: Uint8Array): unknown;
  /** The calls of the message path; see c/base/node_calls.c. */
  [symbol: `lci_${string}`]: unknown;
}

let loaded: Addon | undefined;

export function load_addon(path: string): Addon {
  if (loaded === undefined) {
    const module = { exports: {} };
    process.dlopen(module, path);
    loaded = module.exports as Addon;
  }
  return loaded;
}
