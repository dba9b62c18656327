// The receiver's operations.
import * as lci from "../index.ts";
import { check_rank, is_error_of } from "../layer/errors.ts";
import { define_operation, waiting } from "../layer/operation.ts";
import { block_until, type Limits } from "../layer/waiter.ts";
import type { Completion, Posting } from "./epochs.ts";
import { CATCH_ALL, Mailbox, type Sender, type WindowAttributes } from "./mailbox.ts";
import { address_check, exact, type LayerState, layer_state } from "./state.ts";
import type { LaterPuts } from "./target.ts";
import { Outcome } from "./wire.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, param } = lci.idiom;

const MOST_HISTORY = 4096;

/** An open mailbox. It belongs to the thread that opened it, and `using` closes it. */
export class Window extends lci.idiom.resource_with<WindowAttributes>(
  "address",
  "threshold",
  "unit",
  "placement",
  "history",
  "overflow",
  "comp",
  "senders",
) {
  /** @internal */
  readonly _state: LayerState;
  /** @internal */
  readonly _box: Mailbox;

  /** @internal */
  constructor(state: LayerState, attributes: WindowAttributes, labels: lci.idiom.Labels) {
    super(attributes, labels);
    this._state = state;
    this._box = new Mailbox(state.link, attributes, this._name);
  }

  /** Closes the window, unless it is closed already. */
  override [Symbol.dispose](): void {
    if (!this._box.is_closed) close_window(this);
  }
}

const rank_check = check.integer(0, 2 ** 31 - 1);
const thread_check = check.integer(0, 65535);
const comp_check = check.instance(lci.Comp, "a completion object");

function is_sender(value: unknown): boolean {
  const { rank, thread } = Object(value);
  return rank_check.accepts(value) || (rank_check.accepts(rank) && thread_check.accepts(thread));
}

const OF_WINDOW = {
  /** The window. */
  window: param.required<[window: Window]>(check.instance(Window, "a window from open_window")),
};
const WAITING = { ...OF_WINDOW, ...LIMIT_PARAMS };
const CLOSING = {
  ...WAITING,
  /**
   * What becomes of later puts, and of those that wait: refused with `LCI_FREED`, discarded as if
   * they had been placed, or kept waiting as if the address had never been opened.
   */
  later_puts: param.defaulted<[later_puts?: LaterPuts]>(
    check.one_of("refuse", "discard", "wait"),
    "refuse",
  ),
};
const REWINDING = {
  ...WAITING,
  /** The epoch to go back to, if not the newest of `list_completed`. */
  epoch: param.optional<[epoch?: number]>(check.integer(0)),
};

function box_of(operation: string, { _box: box }: Window): Mailbox {
  if (!box.is_closed) return box;
  throw new lci.LciError("LCI_FREED", `${box.name} is closed; open a new window`, { operation });
}

function reading<R>(operation: string, window: Window, read: (box: Mailbox) => R): R {
  const box = box_of(operation, window);
  return window._state.target.exclusively(() => read(box));
}

function changing<R>(operation: string, window: Window, change: (box: Mailbox) => R): R {
  const { link, target } = window._state;
  const box = box_of(operation, window);
  const result = target.exclusively(() => change(box), box.attributes.address);
  link.settle();
  return result;
}

/** Lets the caller of a blocking operation go and compute, without holding up its senders. */
function send_replies(operation: string, { link, target }: LayerState, limits: Limits): void {
  try {
    if (target.unsent > 0)
      block_until(operation, limits, () => target.unsent === 0 || link.is_finalised);
  } catch (error) {
    // The operation itself has succeeded, and its result must not be lost.
    if (!is_error_of(operation, error)) throw error;
  }
}

/** Opens a mailbox of this thread. Puts that came early are waiting for its first buffer. */
export const open_window = define_operation("open_window", {
  params: {
    /** Any 64-bit number, or `CATCH_ALL`. */
    address: param.required<[address: lci.Tag]>({
      accepts: (value) => value === CATCH_ALL || address_check.accepts(value),
      expected: `${address_check.expected}, or CATCH_ALL`,
    }),
    /** How much completes a buffer, if not its size in bytes, or one operation. */
    threshold: param.optional<[threshold?: number]>(check.integer(1)),
    /** What the threshold counts. */
    unit: param.defaulted<[unit?: "bytes" | "operations"]>(
      check.one_of("bytes", "operations"),
      "bytes",
    ),
    /** Where data goes: at the sender's offset, or after the last piece. A catch-all appends. */
    placement: param.optional<[placement?: "offset" | "append"]>(check.one_of("offset", "append")),
    /** Signalled with the {@link Completion} of each buffer, in place of `wait_buffer`. */
    comp: param.optional<[comp?: lci.Comp]>(comp_check),
    /** How many completed buffers to keep for `list_completed`, `rewind` and gets. */
    history: param.defaulted<[history?: number]>(check.integer(0, MOST_HISTORY), 8),
    /** Whether puts that find no buffer here may go to the catch-all mailbox. */
    overflow: param.defaulted<[overflow?: boolean]>(check.boolean, false),
    /** Whose death fails the buffers, if not that of any other rank. It keeps nobody out. */
    senders: param.optional<[senders?: readonly Sender[]]>({
      accepts: (value) => Array.isArray(value) && [...value].every(is_sender),
      expected: "an array of ranks, or of { rank, thread }",
    }),
    ...lci.idiom.LABELS,
  },
  positional: ["address", "threshold"],
  run(args): Window {
    const state = layer_state();
    const { threshold, unit, history, overflow, comp } = args;
    const address = exact(args.address);
    const senders = args.senders && Object.freeze(structuredClone(args.senders));
    for (const sender of senders ?? [])
      check_rank("open_window", typeof sender === "number" ? sender : sender.rank);
    if (state.target.box_at(address) !== undefined)
      throw invalid("open_window", "this thread has a window on that address; close it first");
    const placement = args.placement ?? (address === CATCH_ALL ? "append" : "offset");
    const attributes = { address, threshold, unit, placement, history, overflow, comp, senders };
    const window = new Window(state, attributes, args);
    state.target.exclusively(() => state.target.open(window._box), address);
    state.link.settle();
    return window;
  },
});
/** The builder of {@link open_window}. */
export const open_window_x = builder_of(open_window);

function post_beside_placer(window: Window, posting: Posting): number {
  return changing("post_buffer", window, (box) => window._state.target.post(box, posting));
}

/** Adds a buffer to the queue, and gives its epoch. It is the library's until it completes. */
export const post_buffer = define_operation("post_buffer", {
  params: {
    ...OF_WINDOW,
    /** Where the data of one epoch goes. */
    buffer: param.required<[buffer: lci.LciBuffer]>(lci.idiom.buffer_check),
    /** Signalled with its {@link Completion}, in place of the window's `comp`. */
    comp: param.optional<[comp?: lci.Comp]>(comp_check),
    /**
     * A completion word for `Atomics.wait`. Element 0 becomes the epoch plus one, negated after a
     * failure. Element 1, if there is one, becomes the size.
     */
    word: param.optional<[word?: Int32Array]>({
      accepts: (value) => value instanceof Int32Array && value.length > 0,
      expected: "an Int32Array of one or two elements",
    }),
    /** How much completes it, if not the window's threshold. */
    threshold: param.optional<[threshold?: number]>(check.integer(1)),
    /** Any value; it comes back in the completion. */
    user_context: param.optional<[user_context?: unknown]>(check.anything),
  },
  positional: ["window", "buffer", "comp"],
  run(args): number {
    const { window, buffer, word, user_context } = args;
    const box = box_of("post_buffer", window);
    const { attributes } = box;
    const bytes = lci.idiom.bytes_of("post_buffer", buffer);
    const counts_bytes = attributes.unit === "bytes";
    const threshold = args.threshold ?? attributes.threshold ?? (counts_bytes ? bytes.length : 1);
    if (counts_bytes && attributes.placement === "append" && threshold > bytes.length) {
      const problem = `a buffer of ${bytes.length} bytes cannot reach a threshold of ${threshold}`;
      throw invalid("post_buffer", problem);
    }
    const comp = args.comp ?? attributes.comp;
    const posting = { buffer, bytes, threshold, comp, word, user_context };
    const { link, target } = window._state;
    window._state.consider_placer(bytes);
    if (target.placer !== undefined) return post_beside_placer(window, posting);
    const epoch = target.post(box, posting);
    link.settle();
    return epoch;
  },
});
/** The builder of {@link post_buffer}. */
export const post_buffer_x = builder_of(post_buffer);

const taking = waiting<typeof WAITING, Completion>("wait_buffer", ({ window }, waiter) => {
  waiter.subject = window;
  changing("wait_buffer", window, (box) => box.take(waiter));
});

/** Takes the oldest completed buffer that has neither a `comp` nor a word, waiting if need be. */
export const wait_buffer = define_operation("wait_buffer", {
  params: WAITING,
  positional: ["window"],
  run(args): Completion {
    const state = args.window._state;
    const completion = taking.run(args);
    send_replies("wait_buffer", state, args);
    return completion;
  },
  start: taking.start,
});
/** The builder of {@link wait_buffer}. */
export const wait_buffer_x = builder_of(wait_buffer);

/** The number of buffers that have completed. Never progresses. */
export const get_epoch = define_operation("get_epoch", {
  params: OF_WINDOW,
  positional: ["window"],
  run: ({ window }): number => reading("get_epoch", window, (box) => box.epochs.epoch),
});
/** The builder of {@link get_epoch}. */
export const get_epoch_x = builder_of(get_epoch);

/** Completes the active buffer with what it has been given so far, and gives its epoch. */
export const end_epoch = define_operation("end_epoch", {
  params: OF_WINDOW,
  positional: ["window"],
  run: ({ window }): number =>
    changing("end_epoch", window, ({ epochs, name }) => {
      const slot = epochs.active;
      if (slot === undefined) throw invalid("end_epoch", `${name} has no buffer; post one first`);
      epochs.seal();
      return slot.epoch;
    }),
});
/** The builder of {@link end_epoch}. */
export const end_epoch_x = builder_of(end_epoch);

/** The newest buffers that completed without error and were not posted again, oldest first. */
export const list_completed = define_operation("list_completed", {
  params: OF_WINDOW,
  positional: ["window"],
  run: ({ window }): Completion[] => reading("list_completed", window, (box) => box.completed()),
});
/** The builder of {@link list_completed}. */
export const list_completed_x = builder_of(list_completed);

/**
 * Goes back to just after an epoch, and gives that epoch's buffer. Later epochs are forgotten;
 * posted buffers and waiting puts end with `LCI_CANCELLED`. It waits only for data on the way.
 */
export const rewind = define_operation("rewind", {
  params: REWINDING,
  positional: ["window", "epoch"],
  ...waiting<typeof REWINDING, Completion>("rewind", ({ window, epoch }, waiter) =>
    changing("rewind", window, (box) => {
      const epochs = box.completed().map((completion) => completion.epoch);
      const slot = box.kept(epoch ?? epochs[epochs.length - 1]);
      if (slot === undefined) {
        const kept =
          epochs.length === 0 ? "no completed buffer" : `only epochs ${epochs.join(", ")}`;
        const remedy = "raise history, and post a buffer again only when its epoch is not needed";
        throw new lci.LciError("LCI_OUT_OF_BOUNDS", `${box.name} keeps ${kept}; ${remedy}`, {
          operation: "rewind",
        });
      }
      box.rewind(slot);
      window._state.target.refuse_waiting(box, Outcome.rewound);
      box.when_quiescent(() => waiter.resolve(slot.completion(box.attributes.address)));
    }),
  ),
});
/** The builder of {@link rewind}. */
export const rewind_x = builder_of(rewind);

/** Closes a mailbox. Its posted buffers end with `LCI_FREED`. It waits only for data on the way. */
export const close_window = define_operation("close_window", {
  params: CLOSING,
  positional: ["window"],
  ...waiting<typeof CLOSING, void>("close_window", ({ window, later_puts }, waiter) =>
    changing("close_window", window, (box) => {
      window._freed = true;
      window._state.target.close(box, later_puts);
      box.when_quiescent(() => waiter.resolve());
    }),
  ),
});
/** The builder of {@link close_window}. */
export const close_window_x = builder_of(close_window);
