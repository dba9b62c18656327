// What all streams of a thread share: one handler for what arrives, and the builders that send.
import * as lci from "../index.ts";
import { Completions } from "../layer/completions.ts";
import { has_code } from "../layer/errors.ts";
import { layer_id } from "../layer/ids.ts";
import type { ThreadAddress } from "../layer/peers.ts";
import { IDS, id_in, Kind, NOTHING, tag_of } from "./wire.ts";

type OnStatus = (status: lci.Status) => void;

const ID = layer_id("stream");

function urgent(handle: OnStatus): lci.Handler {
  return lci.alloc_handler_x(handle).urgent(true)();
}

export class Dispatcher extends Completions {
  readonly device = lci.get_default_device();
  readonly eager_size = lci.get_max_bcopy_size();
  /** Who takes the messages for each id. Those for a stream that is over are dropped. */
  readonly routes = new Map<number, OnStatus>();
  /** Its statuses carry the function to call. */
  readonly #caller = urgent((status) => (status.user_context as OnStatus | undefined)?.(status));
  #last_id = 0;

  readonly message = lci.post_am_x(0, NOTHING, ID).device(this.device).allow_retry(false);
  readonly blocking_message = this.message.clone();
  readonly put = lci
    .post_comm_x("out", 0, NOTHING)
    .remote_comp(ID)
    .device(this.device)
    .allow_retry(false);
  readonly blocking_put = this.put.clone();

  constructor() {
    super();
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
  tell({ rank, thread }: ThreadAddress, tag: number, payload: Uint8Array): boolean {
    try {
      return this.message.rank(rank).remote_thread(thread).tag(tag).buffer(payload)().is_done();
    } catch (error) {
      // After finalisation nobody is left to tell.
      if (has_code(error, "LCI_FREED")) return true;
      throw error;
    }
  }

  /** Calls `on_seen` once the peer's progress has come across a message, with or without streams. */
  ping({ rank, thread }: ThreadAddress, on_seen: () => void): void {
    const ping = this.message.clone().rank(rank).remote_thread(thread).buffer(NOTHING);
    ping
      .tag(tag_of(0, 0, Kind.no_op))
      .comp_semantic("network")
      .allow_done(false);
    ping.user_context(({ error }: lci.Status) => error ?? on_seen())();
  }
}
