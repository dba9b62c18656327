// The sends from one buffer, one at a time. Each is one post, from a builder that is kept.
import * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import { Rcomp, urgent_handler } from "./control.ts";
import { tag_for } from "./inbox.ts";
import type { Partner } from "./pairing.ts";
import type { SendWindow } from "./send_window.ts";

/** A receive buffer, as its end describes it to the other. */
export interface Target {
  slot: number;
  size: number;
  rmr: Uint8Array;
  /** Where the buffer begins in the region. */
  start: number;
}

/** What the outboxes of a path have in common. */
export interface Connection {
  partner: Partner;
  device: lci.Device;
  is_pointer: boolean;
  /** Messages above this size are announced, for a receiver that limits how long they may take. */
  announce_above: number;
  /** Where the core would not refuse a send that has no room. */
  window: SendWindow | undefined;
  on_sent(error: lci.LciError | undefined): void;
}

const NO_BYTES = new Uint8Array(0);

const sent_handler = per_runtime(() =>
  urgent_handler(({ user_context, error }) => (user_context as Outbox | undefined)?.end(error)),
);

export class Outbox {
  is_sending = false;
  readonly #connection: Connection;
  readonly #slot: number;
  readonly #put: ReturnType<typeof lci.post_put_x>;
  /** For a message that moves no data: an empty one, or the size of one in a shared buffer. */
  readonly #empty_message: ReturnType<typeof lci.post_am_x>;
  readonly #size_bytes = Buffer.alloc(4);
  /** The outbox whose send begins when this one's ends. */
  #follower: Outbox | undefined;
  /** What the builders are set to. A buffer's messages are mostly alike. */
  #size = -1;
  #from = 0;
  #to = 0;

  constructor(
    connection: Connection,
    target: Target,
    bytes: Uint8Array,
    mr: lci.MemoryRegion | undefined,
  ) {
    const { partner, device, is_pointer } = connection;
    const rcomp = is_pointer ? Rcomp.pointer : Rcomp.message;
    this.#connection = connection;
    this.#slot = target.slot;
    this.#put = lci
      .post_put_x(partner.rank, bytes, lci.unpack_rmr(target.rmr), 0, sent_handler())
      .remote_comp(rcomp)
      .device(device)
      .mr(mr)
      .comp_semantic("sent")
      .user_context(this);
    this.#empty_message = lci
      .post_am_x(partner.rank, is_pointer ? this.#size_bytes : NO_BYTES, rcomp, sent_handler())
      .remote_thread(partner.thread)
      .remote_device(partner.uid)
      .comp_semantic("sent")
      .device(device)
      .user_context(this);
  }

  /** Says whether the send has started. */
  start(size: number, from: number, to: number): boolean {
    const connection = this.#connection;
    if (connection.window?.admit() === false) return false;
    if (size !== this.#size || from !== this.#from || to !== this.#to)
      this.#prepare(size, from, to);
    this.is_sending = true;
    let status: lci.Status;
    try {
      if (size === 0 || connection.is_pointer) status = this.#empty_message();
      else status = size > connection.announce_above ? this.#put_announced() : this.#put();
    } catch (error) {
      this.is_sending = false;
      throw error;
    }
    if (!status.is_posted()) this.is_sending = false;
    return !status.is_retry();
  }

  /** Starts a send that leaves only once the one of `leader` has. */
  follow(leader: Outbox, size: number, from: number, to: number): void {
    this.#prepare(size, from, to);
    this.is_sending = true;
    leader.#follower = this;
  }

  end(error: lci.LciError | undefined): void {
    const follower = this.#follower;
    this.#follower = undefined;
    this.is_sending = false;
    if (follower !== undefined && error === undefined) follower.#post_queued();
    this.#connection.on_sent(error);
    if (error !== undefined) follower?.end(error);
  }

  #post_queued(): void {
    const is_put = this.#size > 0 && !this.#connection.is_pointer;
    try {
      if (is_put && this.#size > this.#connection.announce_above)
        this.#announce().allow_retry(false)();
      (is_put ? this.#put : this.#empty_message).clone().allow_retry(false).allow_done(false)();
    } catch (error) {
      if (!(error instanceof lci.LciError)) throw error;
      this.end(error);
    }
  }

  #prepare(size: number, from: number, to: number): void {
    const tag = tag_for(this.#slot, to);
    this.#size = size;
    this.#from = from;
    this.#to = to;
    this.#put.offset(from).size(size).remote_disp(to).tag(tag);
    this.#empty_message.tag(tag);
    this.#size_bytes.writeUInt32LE(size);
  }

  #announce(): ReturnType<typeof lci.post_am_x> {
    return this.#empty_message
      .clone()
      .remote_comp(Rcomp.announce)
      .user_context(undefined)
      .tag(this.#slot);
  }

  #put_announced(): lci.Status {
    const status = this.#announce()();
    return status.is_retry() ? status : this.#put.clone().allow_retry(false)();
  }
}
