// What all streams of a thread share: one handler for what arrives, and ways to be called later.
import * as lci from "../index.ts";
import { layer_id } from "../layer/ids.ts";
import type { Limits } from "../layer/waiting.ts";
import { IDS, id_in, NOTHING } from "./wire.ts";

export interface Peer {
  readonly rank: number;
  readonly thread: number;
}

type OnStatus = (status: lci.Status) => void;

const ID = layer_id("stream");

function urgent(handle: OnStatus): lci.Handler {
  return lci.alloc_handler_x(handle).urgent(true)();
}

export class Hub {
  readonly device = lci.get_default_device();
  readonly eager_size = lci.get_max_bcopy_size();
  /** Who takes the messages for each id. Those for a stream that is over are dropped. */
  readonly routes = new Map<number, OnStatus>();
  /** Its statuses carry the function to call. */
  readonly #caller = urgent((status) => (status.user_context as OnStatus | undefined)?.(status));
  readonly #signals: [lci.Comp, lci.Status][] = [];
  #last_id = 0;

  readonly message = lci.post_am_x(0, NOTHING, ID).device(this.device).allow_retry(false);
  readonly firm_message = this.message.clone();
  readonly put = lci
    .post_comm_x("out", 0, NOTHING)
    .remote_comp(ID)
    .device(this.device)
    .allow_retry(false);
  readonly firm_put = this.put.clone();
  readonly #alarm = lci
    .post_recv_x(0, null)
    .matching_engine(lci.alloc_matching_engine_x().uid(ID)())
    .comp(this.#caller);

  constructor() {
    this.message.comp(this.#caller);
    this.put.comp(this.#caller);
  }

  /** Messages that came early are delivered from now on. */
  open(): void {
    const route = (status: lci.Status) => this.routes.get(id_in(status.tag as number))?.(status);
    lci.register_rcomp_x(urgent(route)).rcomp(ID)();
  }

  add_route(on_message: OnStatus): number {
    do this.#last_id = (this.#last_id % (IDS - 1)) + 1;
    while (this.routes.has(this.#last_id));
    this.routes.set(this.#last_id, on_message);
    return this.#last_id;
  }

  /** Never blocks; false if it is queued. A peer that has gone is noticed by its watch. */
  tell({ rank, thread }: Peer, tag: number, payload: Uint8Array): boolean {
    try {
      return this.message.rank(rank).remote_thread(thread).tag(tag).buffer(payload)().is_done();
    } catch (error) {
      // After finalisation nobody is left to tell.
      if (error instanceof lci.LciError && error.code === "LCI_FREED") return true;
      throw error;
    }
  }

  /** From an urgent handler, calls a function in the next round of progress; otherwise at once. */
  call_soon(action: () => void): void {
    lci.comp_signal(this.#caller, lci.idiom.make_status({ user_context: action }));
  }

  /** Calls a function, during progress, when a limit is reached or nobody of `rank` is left. */
  set_alarm(rank: number, limits: Limits, ring: (error: lci.LciError) => void): () => void {
    let is_set = true;
    const posted = this.#alarm
      .rank(rank)
      .timeout(limits.timeout)
      .signal(limits.signal)
      .user_context(({ error }: lci.Status) => is_set && ring(error as lci.LciError))();
    return () => {
      is_set = false;
      lci.cancel(posted);
    };
  }

  /** A user's completion object can run any code, so it waits for `deliver`. */
  signal_later(comp: lci.Comp, status: lci.Status): void {
    this.#signals.push([comp, status]);
  }

  deliver(): void {
    while (this.#signals.length > 0) {
      try {
        lci.comp_signal(...(this.#signals.shift() as [lci.Comp, lci.Status]));
      } catch (error) {
        // Nobody listens to one that was freed first. Anything else is what a handler threw.
        if (error instanceof lci.LciError && error.message.startsWith("comp_signal")) continue;
        this.deliver();
        throw error;
      }
    }
  }
}
