// Whether a thread that waits in finalisation may still use a layer: only its handlers run.
import * as lci from "../index.ts";

export class Handlers {
  /** The kinds of completion object that run none of the user's code. */
  readonly #passive = [lci.alloc_cq(), lci.alloc_counter(), lci.alloc_sync()].map((comp) => {
    lci.free_comp(comp);
    return comp.constructor;
  });
  /** Not urgent, so it runs after the user's handlers that are due, and never inside one. */
  readonly #in_turn = lci.alloc_handler(({ user_context }) => (user_context as () => void)());
  #posted = 0;
  #ended = 0;

  on_post(comp: lci.Comp): void {
    if (!this.#passive.includes(comp.constructor)) this.#posted++;
  }

  on_end(comp: lci.Comp): void {
    if (!this.#passive.includes(comp.constructor)) this.#ended++;
  }

  /** The signal that calls `then`, unless the thread is not finalising, or a handler has a post. */
  if_idle(then: () => void): [lci.Comp, lci.Status] {
    const ended = this.#ended;
    const user_context = () =>
      this.#posted === ended && lci.is_finalising(lci.get_rank_me()) && then();
    return [this.#in_turn, lci.idiom.make_status({ user_context })];
  }
}
