// A thread that waits in `g_runtime_fina()` has not left, so no watch tells of it. It may be waiting
// for the very thread that waits for it here.
import * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import type { ThreadAddress } from "./control.ts";
import { holdings } from "./finalising.ts";

const PERIOD_MS = 200;

class RollCall {
  readonly #watchers = new Set<{ place: ThreadAddress; on_finalising(): void }>();
  readonly #timer = setInterval(() => this.#call(), PERIOD_MS).unref();
  #called_at = 0;

  constructor() {
    holdings().add(this);
  }

  /** Calls `on_finalising` at each roll call that finds it so. Gives a function that ends this. */
  watch(place: ThreadAddress, on_finalising: () => void): () => void {
    const watcher = { place, on_finalising };
    this.#watchers.add(watcher);
    return () => void this.#watchers.delete(watcher);
  }

  /** For blocking calls, in which no timer runs. */
  call_if_due(now: number): void {
    if (now - this.#called_at < PERIOD_MS) return;
    this.#called_at = now;
    this.#call();
  }

  _finalise(): void {
    clearInterval(this.#timer);
    this.#watchers.clear();
  }

  #call(): void {
    for (const { place, on_finalising } of this.#watchers)
      if (lci.is_finalising_x(place.rank).remote_thread(place.thread)()) on_finalising();
  }
}

export const roll_call = per_runtime(() => new RollCall());
