// What all streams of a thread share: one handler for what arrives, and ways to be called later.
import * as lci from "../index.ts";
import { Handlers } from "../layer/handlers.ts";
import { layer_id } from "../layer/ids.ts";
import type { Limits } from "../layer/waiting.ts";
import { IDS, id_in, Kind, NOTHING, tag_of } from "./wire.ts";

export interface Peer {
  readonly rank: number;
  readonly thread: number;
}

type OnStatus = (status: lci.Status) => void;

const ID = layer_id("stream");
const ROLL_CALL: Limits = { timeout: 250, signal: undefined };

function urgent(handle: OnStatus): lci.Handler {
  return lci.alloc_handler_x(handle).urgent(true)();
}

export class Dispatcher {
  readonly device = lci.get_default_device();
  readonly eager_size = lci.get_max_bcopy_size();
  /** Who takes the messages for each id. Those for a stream that is over are dropped. */
  readonly routes = new Map<number, OnStatus>();
  readonly handlers = new Handlers();
  /** Each is called now and then while its peer waits in finalisation, and this thread does not. */
  readonly #roll = new Map<() => void, Peer>();
  #is_calling_roll = false;
  readonly #me: Peer = { rank: lci.get_rank_me(), thread: lci.get_thread_me() };
  /** Its statuses carry the function to call. */
  readonly #caller = urgent((status) => (status.user_context as OnStatus | undefined)?.(status));
  readonly #signals: [lci.Comp, lci.Status][] = [];
  #last_id = 0;

  readonly message = lci.post_am_x(0, NOTHING, ID).device(this.device).allow_retry(false);
  readonly blocking_message = this.message.clone();
  readonly put = lci
    .post_comm_x("out", 0, NOTHING)
    .remote_comp(ID)
    .device(this.device)
    .allow_retry(false);
  readonly blocking_put = this.put.clone();
  readonly #any_rank = lci
    .post_recv_x(lci.ANY_SOURCE, null)
    .matching_engine(lci.alloc_matching_engine_x().uid(ID)())
    .comp(this.#caller);
  /** It names this very thread, so that no other's death ends it. */
  readonly #alarm = this.#any_rank.clone().rank(this.#me.rank).remote_thread(this.#me.thread);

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

  /** Calls `on_seen` once the peer's progress has come across a message, with or without streams. */
  ping({ rank, thread }: Peer, on_seen: () => void): void {
    const ping = this.message.clone().rank(rank).remote_thread(thread).buffer(NOTHING);
    ping
      .tag(tag_of(0, 0, Kind.no_op))
      .comp_semantic("network")
      .allow_done(false);
    ping.user_context(({ error }: lci.Status) => error ?? on_seen())();
  }

  /** Gives a function that ends the watch. */
  watch_finalising(peer: Peer, on_finalising: () => void): () => void {
    this.#roll.set(on_finalising, peer);
    if (!this.#is_calling_roll) this.set_alarm(ROLL_CALL, this.#call_roll);
    this.#is_calling_roll = true;
    return () => void this.#roll.delete(on_finalising);
  }

  readonly #call_roll = ({ code }: lci.LciError) => {
    this.#is_calling_roll = code === "LCI_TIMEOUT" && this.#roll.size > 0 && this.#is_live();
    if (!this.#is_calling_roll) return;
    this.set_alarm(ROLL_CALL, this.#call_roll);
    // Finalisation ends only after a round in which nobody sent.
    if (lci.is_finalising(this.#me.rank)) return;
    const ask = lci.is_finalising_x(0);
    for (const [on_finalising, { rank, thread }] of this.#roll)
      if (ask.rank(rank).remote_thread(thread)()) on_finalising();
  };

  /** An alarm that was due can ring while the runtime is being freed. */
  #is_live(): boolean {
    try {
      return lci.get_default_device() === this.device;
    } catch {
      return false;
    }
  }

  /** Calls a function, during progress, when no other rank is left or this thread has finalised. */
  when_alone(then: (error: lci.LciError) => void): void {
    this.#any_rank.user_context(({ error }: lci.Status) => then(error as lci.LciError))();
  }

  /** Calls a function, during progress, when a limit is reached or this thread has finalised. */
  set_alarm(limits: Limits, ring: (error: lci.LciError) => void): () => void {
    let is_set = true;
    const posted = this.#alarm
      .timeout(limits.timeout)
      .signal(limits.signal)
      .user_context(({ error }: lci.Status) => is_set && ring(error as lci.LciError))();
    return () => {
      is_set = false;
      lci.cancel(posted);
    };
  }

  /** Makes it come out of progress, as what a handler throws does. */
  throw_later(error: unknown): void {
    this.set_alarm({ timeout: 0, signal: undefined }, () => {
      throw error;
    });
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
