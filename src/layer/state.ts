import * as lci from "../index.ts";

/**
 * A function that gives this thread's state, made on first use and again after the thread has
 * finalised and initialised anew. Without a runtime it throws `LCI_FREED`.
 */
export function per_runtime<State>(make: () => State): () => State {
  let owner: lci.Device | undefined;
  let state: State;
  return () => {
    const device = lci.get_default_device();
    if (device !== owner) {
      state = make();
      owner = device;
    }
    return state;
  };
}

/** Calls a function, with `LCI_CANCELLED`, when this thread has finalised. */
export function on_finalised(then: (error: lci.LciError) => void): () => void {
  return lci.idiom.watch_peer(lci.get_rank_me(), lci.get_thread_me(), then);
}
