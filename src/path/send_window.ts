// Over shared memory a put writes the other end's buffer first, and only then finds out whether its
// signal has room. A send that may time out before it starts must know that beforehand.
import * as lci from "../index.ts";
import { Rcomp, urgent_handler } from "./control.ts";
import { NO_SLOT } from "./inbox.ts";
import type { Partner } from "./pairing.ts";

const SENDS_PER_RECEIPT = 64;
/** Together with what goes ahead of them, so many sends fit the ring between two threads. */
const MOST_RECEIPTS = 4;

export class SendWindow {
  #sends = 0;
  #receipts_due = 0;
  readonly #probe: ReturnType<typeof lci.post_am_x>;

  constructor({ rank, thread, uid }: Partner, device: lci.Device) {
    const on_end = urgent_handler(({ user_context: is_receipt }) => {
      if (is_receipt) this.#receipts_due--;
    });
    const probe = lci.post_am_x(rank, new Uint8Array(0), Rcomp.announce, on_end).tag(NO_SLOT);
    this.#probe = probe.remote_thread(thread).remote_device(uid).device(device);
  }

  /** Says whether a send may start. An empty message goes ahead, in case other traffic fills the ring. */
  admit(): boolean {
    if (this.#receipts_due === MOST_RECEIPTS) return false;
    const is_receipt = (this.#sends + 1) % SENDS_PER_RECEIPT === 0;
    const status = this.#probe
      .comp_semantic(is_receipt ? "network" : "memory")
      .user_context(is_receipt)();
    if (status.is_retry()) return false;
    if (is_receipt && status.is_posted()) this.#receipts_due++;
    this.#sends++;
    return true;
  }
}
