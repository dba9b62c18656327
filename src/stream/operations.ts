// The public operations.

import type { Duplex } from "node:stream";
import * as lci from "../index.ts";
import type { Completions } from "../layer/completions.ts";
import { check_rank } from "../layer/errors.ts";
import {
  COMPLETION_PARAMS,
  define_operation,
  type WaitingParams,
  waiting,
} from "../layer/operation.ts";
import type { Limits, Waiter } from "../layer/waiter.ts";
import {
  connection_manager,
  type ListenerAttributes,
  type OpenPort,
} from "./connection_manager.ts";
import { StreamSocket } from "./duplex.ts";

import type { Outbound } from "./outbound.ts";
import { begin_recv, begin_send, check_open } from "./posts.ts";
import { MODES, type Mode, type TransferCounts } from "./protocol.ts";
import { Stream } from "./stream.ts";

const { builder_of, check, LABELS, LIMIT_PARAMS, param } = lci.idiom;
type Args<P extends lci.idiom.Params> = lci.idiom.Args<P>;

/** A port to which ranks and threads can connect. `using` closes it. */
export class Listener
  extends lci.idiom.resource_with<ListenerAttributes>(
    "port",
    "messages",
    "ring_size",
    "patient",
    "backlog",
  )
  implements Disposable
{
  /** @internal */
  readonly _port: OpenPort;

  /** @internal */
  constructor(port: OpenPort, labels: lci.idiom.Labels) {
    super(port.attributes, labels);
    this._port = port;
  }

  /** Accepts one stream after another, until the listener is closed. */
  async *[Symbol.asyncIterator](): AsyncGenerator<Stream, void> {
    try {
      for (;;) yield await accept_x(this).promise();
    } catch (error) {
      if (!this._port.is_closed) throw error;
    }
  }

  override [Symbol.dispose](): void {
    this._port.manager.close(this._port);
  }
}

/** What has passed through one end of a stream. */
export interface StreamStats {
  sent: TransferCounts;
  received: TransferCounts;
  /** Adverts of the peer's that crossed an indirect transfer, and so went unused. */
  stale_adverts: number;
}

function or_null({ accepts, expected }: lci.idiom.Check): lci.idiom.Check {
  return { accepts: (value) => value === null || accepts(value), expected: `${expected}, or null` };
}

const OF_STREAM = {
  /** This end of the stream. */
  stream: param.required<[stream: Stream]>(
    check.instance(Stream, "a stream from connect or accept"),
  ),
};
const ENDPOINT = {
  /** Any 32-bit number. Each thread has its own ports, which have nothing to do with TCP's. */
  port: param.defaulted<[port?: number]>(check.integer(0, 2 ** 32 - 1), 0),
  /** Makes each receive take exactly one send. Both ends must say the same. */
  messages: param.defaulted<[messages?: boolean]>(check.boolean, false),
  /** The bytes of this end's ring, which holds what arrives before its receive. */
  ring_size: param.defaulted<[ring_size?: number]>(check.integer(64, 2 ** 30), 2 ** 20),
  /** Lets this end's large sends wait up to a millisecond, if they may then go direct. */
  patient: param.defaulted<[patient?: boolean]>(check.boolean, true),
  ...LABELS,
};
const LISTENING = {
  ...ENDPOINT,
  /** How many streams may be open before they are accepted. Further callers wait. */
  backlog: param.defaulted<[backlog?: number]>(check.integer(0), 64),
};
const CONNECTING = {
  /** The listener's rank. */
  rank: param.required<[rank: number]>(check.integer(0, 2 ** 31 - 1)),
  /** The listener's thread index, if not this one's. */
  remote_thread: param.optional<[remote_thread?: number]>(check.integer(0, 65535)),
  /** How bytes travel, in both directions. */
  mode: param.defaulted<[mode?: Mode]>(check.one_of(...MODES), "dynamic"),
  ...ENDPOINT,
  ...LIMIT_PARAMS,
};
const ACCEPTING = {
  /** The listener. */
  listener: param.required<[listener: Listener]>(check.instance(Listener, "a listener")),
  ...LABELS,
  ...LIMIT_PARAMS,
};
const POSTING = {
  ...OF_STREAM,
  ...COMPLETION_PARAMS,
  /** Where in the buffer to start, in bytes. */
  offset: param.defaulted<[offset?: number]>(check.integer(0), 0),
  /** How many bytes, if not the rest of the buffer. */
  size: param.optional<[size?: number]>(check.integer(0)),
  /** A registration with the default device that covers the buffer, which saves making one. */
  mr: param.optional<[mr?: lci.MemoryRegion]>({
    accepts: (value) => typeof (value as lci.MemoryRegion | null)?.get_attr_buffer === "function",
    expected: "a region from register_memory",
  }),
};
const SENDING = {
  ...POSTING,
  /** The bytes. Leave them alone until the send ends. */
  buffer: param.required<[buffer: lci.LciBuffer]>(lci.idiom.buffer_check),
};
const RECEIVING = {
  ...POSTING,
  /** Where the bytes go. With `null`, what has come is given in a new `Uint8Array`. */
  buffer: param.required<[buffer: lci.LciBuffer | null]>(or_null(lci.idiom.buffer_check)),
  /** Waits until the buffer is full, or the peer has shut down. Messages are whole anyway. */
  wait_all: param.defaulted<[wait_all?: boolean]>(check.boolean, false),
};
const SHUTTING = { ...OF_STREAM, ...LIMIT_PARAMS };
const CLOSING = {
  /** A stream or a listener. */
  resource: param.required<[resource: Stream | Listener]>({
    accepts: (value) => value instanceof Stream || value instanceof Listener,
    expected: "a stream or a listener",
  }),
  ...LIMIT_PARAMS,
};

/** When the blocking form returns, the stream's peer needs nothing more from this thread. */
function flushing<P extends WaitingParams, R>(
  { run, start }: ReturnType<typeof waiting<P, R>>,
  stream_of: (args: Args<P>, result: R) => Stream | Listener | null,
) {
  function run_and_flush(args: Args<P>): R {
    const result = run(args);
    const stream = stream_of(args, result);
    if (stream instanceof Stream) stream._connection.link.flush(args as Limits);
    return result;
  }
  return { run: run_and_flush, start };
}

function label_result(
  waiter: Waiter<Stream>,
  name: string | undefined,
  user_context: unknown,
): void {
  waiter.on_end(
    () => waiter.has_failed || (waiter.outcome as Stream)._label({ name, user_context }),
  );
}

function posts({
  stream,
  buffer,
}: Args<typeof OF_STREAM> & { buffer: lci.LciBuffer | null }): [
  Completions,
  lci.idiom.StatusFields,
] {
  const { dispatcher, peer } = stream._connection.link;
  return [dispatcher, { ...peer, size: 0, buffer }];
}

/** Opens a port of this thread. Callers are answered during progress, even before `accept`. */
export const listen = define_operation("listen", {
  params: LISTENING,
  positional: ["port"],
  run: ({ port, messages, ring_size, patient, backlog, ...labels }) =>
    new Listener(
      connection_manager().listen({ port, messages, ring_size, patient, backlog }),
      labels,
    ),
});
/** Opens a stream to a port of a rank. If nobody has listened there yet, it waits until one does. */
export const connect = define_operation("connect", {
  params: CONNECTING,
  positional: ["rank", "port"],
  ...waiting<typeof CONNECTING, Stream>("connect", (args, waiter) => {
    const { rank, port, mode, messages, ring_size, patient } = args;
    check_rank("connect", rank);
    label_result(waiter, args.name, args.user_context);
    const peer = { rank, thread: args.remote_thread ?? lci.get_thread_me() };
    connection_manager().connect(peer, { port, mode, messages, ring_size, patient }, waiter);
  }),
});
/** Gives the next stream that a caller has opened. Its labels are the listener's, unless given. */
export const accept = define_operation("accept", {
  params: ACCEPTING,
  positional: ["listener"],
  ...flushing<typeof ACCEPTING, Stream>(
    waiting("accept", ({ listener, name, user_context }, waiter) => {
      label_result(waiter, name ?? listener._name, user_context ?? listener._user_context);
      waiter.subject = listener;
      connection_manager().accept(listener._port, waiter);
    }),
    (_, stream) => stream,
  ),
});
/**
 * Sends all of a buffer, after what was posted before. It ends once the buffer is free again, and
 * so waits while the peer's ring is full. Giving up one that has begun aborts the stream.
 */
export const send = define_operation("send", {
  params: SENDING,
  positional: ["stream", "buffer", "comp"],
  ...flushing<typeof SENDING, lci.Status>(
    waiting<typeof SENDING, lci.Status>(
      "send",
      (args, waiter, blocks) => begin_send(args.stream._connection, args, waiter, blocks),
      { posts },
    ),
    ({ stream, comp }) => (comp === null ? stream : null),
  ),
});
/**
 * Receives the next bytes, at least one, or the next message; `status.size` says how many. At the
 * end of the stream `status.buffer` is `null`. The buffer is the library's until the receive ends.
 */
export const recv = define_operation("recv", {
  params: RECEIVING,
  positional: ["stream", "buffer", "comp"],
  ...waiting<typeof RECEIVING, lci.Status>(
    "recv",
    (args, waiter) => begin_recv(args.stream._connection, args, waiter),
    { posts },
  ),
});
/** Ends the sending direction, and waits for the sends so far. Receiving goes on. */
export const shutdown = define_operation("shutdown", {
  params: SHUTTING,
  positional: ["stream"],
  ...flushing<typeof SHUTTING, undefined>(
    waiting("shutdown", ({ stream }, waiter) => {
      check_open("shutdown", stream._connection);
      stream._connection.shut_down(waiter);
    }),
    ({ stream }) => stream,
  ),
});
/**
 * Closes a stream, and waits for the sends so far; its receives fail, as do the peer's later sends.
 * Or closes a listener, and aborts the streams that nobody has accepted. Closing twice is harmless.
 */
export const close = define_operation("close", {
  params: CLOSING,
  positional: ["resource"],
  ...flushing<typeof CLOSING, undefined>(
    waiting("close", ({ resource }, waiter) => {
      if (resource instanceof Stream) return resource._connection.close(waiter);
      resource[Symbol.dispose]();
      waiter.resolve(undefined);
    }),
    ({ resource }) => resource,
  ),
});
/** Closes a stream at once. Unsent bytes are dropped, and the peer gets an error in place of the end. */
export const abort = define_operation("abort", {
  params: OF_STREAM,
  positional: ["stream"],
  run: ({ stream }) => stream._connection.abort("by this end"),
});
/** The counts of direct and indirect transfers, and of switches between them. */
export const get_stats = define_operation("get_stats", {
  params: OF_STREAM,
  positional: ["stream"],
  run({ stream: { _connection: connection } }): StreamStats {
    const { sender } = connection.outbound as Outbound;
    return {
      sent: { ...sender.tally.counts },
      received: { ...connection.inbound.receiver.tally.counts },
      stale_adverts: sender.stale_adverts,
    };
  },
});
/** A Node `Duplex` that takes the stream over, and stands in for a `net.Socket`: see {@link StreamSocket}. */
export const to_duplex = define_operation("to_duplex", {
  params: OF_STREAM,
  positional: ["stream"],
  run({ stream }): Duplex {
    check_open("to_duplex", stream._connection);
    return new StreamSocket(stream._connection);
  },
});

/** The builder of {@link listen}. */
export const listen_x = builder_of(listen);
/** The builder of {@link connect}. */
export const connect_x = builder_of(connect);
/** The builder of {@link accept}. */
export const accept_x = builder_of(accept);
/** The builder of {@link send}. */
export const send_x = builder_of(send);
/** The builder of {@link recv}. */
export const recv_x = builder_of(recv);
/** The builder of {@link shutdown}. */
export const shutdown_x = builder_of(shutdown);
/** The builder of {@link close}. */
export const close_x = builder_of(close);
/** The builder of {@link abort}. */
export const abort_x = builder_of(abort);
/** The builder of {@link get_stats}. */
export const get_stats_x = builder_of(get_stats);
/** The builder of {@link to_duplex}. */
export const to_duplex_x = builder_of(to_duplex);
