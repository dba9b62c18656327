// The three forms of a send or receive: blocking, with a promise, and with a completion object.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import { cancelled, type Limits, Waiter, waiting } from "../layer/waiting.ts";
import type { Link } from "./link.ts";
import type { Stream } from "./stream.ts";

interface Given extends Limits {
  readonly stream: Stream;
  readonly buffer: lci.LciBuffer | null;
  readonly comp: lci.Comp | null;
  readonly allow_done: boolean;
  readonly user_context: unknown;
}

type Begin<A> = (args: A, waiter: Waiter<lci.Status>, blocks: boolean) => void;

/** Ends by signalling a completion object, unless it can still answer done. */
class Signaller extends Waiter<lci.Status> {
  /** Its success, if that came before the post had answered. */
  done: lci.Status | undefined = undefined;
  may_be_done: boolean;
  end_alarm: (() => void) | undefined = undefined;
  readonly #link: Link;
  readonly #comp: lci.Comp;
  readonly #buffer: lci.LciBuffer | null;
  readonly #user_context: unknown;

  constructor(operation: string, args: Given, comp: lci.Comp) {
    super(operation);
    this.may_be_done = args.allow_done;
    this.#link = args.stream._connection.link;
    this.#comp = comp;
    this.#buffer = args.buffer;
    this.#user_context = args.user_context;
  }

  status(answer: "done" | "posted", error?: lci.LciError): lci.Status {
    const { rank, thread } = this.#link.peer;
    const [buffer, user_context] = [this.#buffer, this.#user_context];
    return lci.idiom.make_status({ answer, rank, thread, size: 0, buffer, user_context, error });
  }

  override resolve(status: lci.Status): void {
    if (this.is_over) return;
    this.is_over = true;
    if (this.may_be_done) this.done = status;
    else this.#link.dispatcher.signal_later(this.#comp, status);
    this.#link.dispatcher.handlers.on_end(this.#comp);
    this.end_alarm?.();
  }

  override reject(error: unknown): void {
    this.may_be_done = false;
    this.resolve(this.status("done", error as lci.LciError));
  }

  override give_up(error: unknown): void {
    if (this.is_over) return;
    this.reject(error);
    this.on_give_up?.();
  }
}

function post_with<A extends Given>(name: string, begin: Begin<A>, args: A, comp: lci.Comp) {
  const { dispatcher } = args.stream._connection.link;
  const { timeout, signal } = args;
  const signaller = new Signaller(name, args, comp);
  dispatcher.handlers.on_post(comp);
  try {
    if (signal?.aborted) signaller.reject(cancelled(name));
    else begin(args, signaller, false);
  } catch (error) {
    // A wrong argument: nothing was posted.
    dispatcher.handlers.on_end(comp);
    throw error;
  }
  signaller.may_be_done = false;
  // The core's limits, unlike timers, are noticed by a loop that only calls progress.
  if (!signaller.is_over && (timeout !== undefined || signal !== undefined)) {
    signaller.end_alarm = dispatcher.set_alarm({ timeout, signal }, (error) =>
      signaller.give_up(error_in(name, error)),
    );
  }
  dispatcher.deliver();
  return signaller.done ?? signaller.status("posted");
}

/** The `run` and `start` of a send or receive. */
export function posting<A extends Given>(name: string, begin: Begin<A>) {
  const form = (blocks: boolean) =>
    waiting<typeof lci.idiom.LIMIT_PARAMS, lci.Status>(name, (args, waiter) =>
      begin(args as A, waiter, blocks),
    );
  const blocking = form(true);
  return {
    run(args: A): lci.Status {
      if (args.comp !== null) return post_with(name, begin, args, args.comp);
      if (!args.allow_done)
        throw lci.idiom.invalid(
          name,
          "a blocking call answers done, so allow_done(false) needs a comp",
        );
      const { link } = args.stream._connection;
      const status = blocking.run(args);
      if (name === "send") link.flush(args);
      return status;
    },
    start: form(false).start as (args: A) => Promise<lci.Status>,
  };
}
