// The layer's own messages between threads, which set up and take down what the data then uses.
import * as lci from "../index.ts";
import { check_rank, has_code } from "../layer/errors.ts";
import { layer_id } from "../layer/ids.ts";
import { other_threads, type ThreadAddress } from "../layer/peers.ts";

/** The layer's remote completion ids. */
export const Rcomp = {
  pairing: layer_id("path", 0),
  naming: layer_id("path", 1),
  message: layer_id("path", 2),
  pointer: layer_id("path", 3),
  announce: layer_id("path", 4),
};

/** Where the other party is, as far as the user says. */
export type Hint = Partial<ThreadAddress>;

export const HINT_PARAMS = {
  /** The other party's rank. Without it, every rank is asked. */
  remote_rank: lci.idiom.param.optional<[remote_rank?: number]>(lci.idiom.check.integer(0)),
  /** The other party's thread index. Without it, every thread that the launcher started is asked. */
  remote_thread: lci.idiom.param.optional<[remote_thread?: number]>(
    lci.idiom.check.integer(0, 65535),
  ),
};

export function hint_from(operation: string, args: lci.idiom.Args<typeof HINT_PARAMS>): Hint {
  const { remote_rank: rank, remote_thread: thread } = args;
  check_rank(operation, rank ?? 0);
  return { rank, thread };
}

export function fits({ rank, thread }: Hint, place: ThreadAddress): boolean {
  return (rank ?? place.rank) === place.rank && (thread ?? place.thread) === place.thread;
}

/** The threads that a hint allows. */
export function threads_for({ rank, thread }: Hint): ThreadAddress[] {
  const range = (only: number | undefined, length: number) =>
    only === undefined ? Array.from({ length }, (_, index) => index) : [only];
  const threads = range(thread, lci.get_thread_n());
  return range(rank, lci.get_rank_n()).flatMap((rank) =>
    threads.map((thread) => ({ rank, thread })),
  );
}

/** The other threads that a hint allows, hand-made Workers too. */
export function* peers_for(hint: Hint): Generator<ThreadAddress> {
  for (const other of other_threads()) if (fits(hint, other)) yield other;
}

export function urgent_handler(handle: (status: lci.Status) => void): lci.Handler {
  return lci.alloc_handler_x(handle).urgent(true)();
}

export function listen(rcomp: number, handle: (status: lci.Status) => void): void {
  lci.register_rcomp_x(urgent_handler(handle)).rcomp(rcomp)();
}

/** A thread's device other than its default one, and the device of ours that reaches it. */
interface Via {
  device: lci.Device;
  uid: number;
}

type OnSent = (error: lci.LciError | undefined) => void;

/** Sends and receives the messages of one protocol. */
export class ControlChannel<ControlMessage> {
  readonly #rcomp: number;
  readonly #sent = urgent_handler(({ user_context, error }) =>
    (user_context as OnSent | undefined)?.(error),
  );
  #is_open = true;

  constructor(rcomp: number, read: (message: ControlMessage, from: ThreadAddress) => void) {
    this.#rcomp = rcomp;
    listen(rcomp, ({ buffer, rank, thread }) => {
      if (this.#is_open)
        read(lci.unpack_value(buffer as Uint8Array) as ControlMessage, { rank, thread });
    });
  }

  /** Never blocks or throws. Nobody hears of a thread that has gone, unless `on_sent` does. */
  send(
    { rank, thread }: ThreadAddress,
    message: ControlMessage,
    via?: Via,
    on_sent?: OnSent,
  ): void {
    try {
      lci
        .post_am_x(rank, lci.pack_value(message), this.#rcomp, this.#sent)
        .remote_thread(thread)
        .device(via?.device)
        .remote_device(via?.uid)
        .user_context(on_sent)
        .comp_semantic("sent")
        .allow_done(false)
        .allow_retry(false)();
    } catch (error) {
      if (!has_code(error, "LCI_FREED")) throw error;
      this.#is_open = false;
    }
  }
}
