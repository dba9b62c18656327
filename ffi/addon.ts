/** The base shim as a Node-API addon: what no FFI offers. */
export interface Addon {
  /** Has the thread's end noticed, and sets what the event loop runs when a watch ends. */
  attach_thread(on_wake: () => void): void;
  address_of(view: NodeJS.TypedArray): number;
  wrap(address: number, size: number): ArrayBuffer;
  /** Takes two C strings. */
  find_symbol(library: Uint8Array, name: Uint8Array): number;
  /** Runs an action under a lock that all threads of the process share. */
  exclusively<T>(action: () => T): T;
  /** The address of this thread's frame; see c/base/frame.c. */
  own_frame(): number;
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
