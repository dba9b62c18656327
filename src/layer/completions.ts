// A layer's calls into the user's completion objects. These can run any code, and re-enter the
// layer, so they are put off until its state is whole.
import * as lci from "../index.ts";
import { is_error_of } from "./errors.ts";

const { Deque, defer } = lci.idiom;

/** An object that was freed first is not told, as in the core. Handlers may run, and throw. */
function signal_now(comp: lci.Comp, status: lci.Status, is_passive = false): void {
  try {
    if (is_passive) comp.signal(status);
    else lci.comp_signal(comp, status);
  } catch (error) {
    if (!is_error_of("comp_signal", error)) throw error;
  }
}

/** What handlers throw during a post must not look as if nothing had been posted. */
export function throwing_later(action: () => void): void {
  try {
    action();
  } catch (error) {
    defer(() => {
      throw error;
    }, true);
  }
}

export class Completions {
  readonly #effects = new Deque<() => void>();
  /** The kinds of completion object that run none of the user's code. */
  readonly #passive = [lci.alloc_cq(), lci.alloc_counter(), lci.alloc_sync()].map((comp) => {
    lci.free_comp(comp);
    return comp.constructor;
  });
  /** Of the operations that end into any other kind. */
  #posted = 0;
  #ended = 0;

  later(effect: () => void): void {
    this.#effects.push(effect);
  }

  /** As `settle`, at the end of a post. */
  settle_post(): void {
    if (this.#effects.length > 0) throwing_later(() => this.settle());
  }

  /** Runs what was put off. Every entry into the layer ends with this. */
  settle(): void {
    if (this.#effects.length === 0) return;
    try {
      while (this.#effects.length > 0) this.#effects.shift()();
    } finally {
      if (this.#effects.length > 0) this.settle();
    }
  }

  #is_passive({ constructor: kind }: lci.Comp): boolean {
    const kinds = this.#passive;
    return kind === kinds[0] || kind === kinds[1] || kind === kinds[2];
  }

  /** One call of `signal` must follow. */
  expect(comp: lci.Comp): void {
    if (!this.#is_passive(comp)) this.#posted++;
  }

  /** Without a status, the post has answered for itself. */
  signal(comp: lci.Comp, status?: lci.Status): void {
    if (this.#is_passive(comp)) {
      if (status !== undefined) signal_now(comp, status, true);
      return;
    }
    this.#ended++;
    if (status !== undefined) this.later(() => signal_now(comp, status));
  }

  /**
   * Calls `then` if this thread is finalising and can use the layer no more: only its handlers run,
   * so that is when those that are due have run, and none has an operation pending.
   */
  if_idle(then: () => void): void {
    const ended = this.#ended;
    const is_idle = () => this.#posted === ended && lci.is_finalising(lci.get_rank_me());
    this.later(() => defer(() => is_idle() && then()));
  }
}

/** For operations that have no state to keep whole. */
export function signal_directly(comp: lci.Comp, status?: lci.Status): void {
  if (status !== undefined) throwing_later(() => signal_now(comp, status));
}
