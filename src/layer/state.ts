import { type Device, get_default_device } from "../index.ts";

/**
 * A function that gives this thread's state, made on first use and again after the thread has
 * finalised and initialised anew. Without a runtime it throws `LCI_FREED`.
 */
export function per_runtime<State>(make: () => State): () => State {
  let owner: Device | undefined;
  let state: State;
  return () => {
    const device = get_default_device();
    if (device !== owner) {
      state = make();
      owner = device;
    }
    return state;
  };
}
