// Listening and connecting. A call to a port waits for its listener, as ranks start in any order.
import * as lci from "../index.ts";
import { error_in } from "../layer/errors.ts";
import {
  after_arrivals,
  other_threads,
  type ThreadAddress,
  when_none_left,
} from "../layer/peers.ts";
import { on_finalised, per_runtime } from "../layer/state.ts";
import { type Waiter, WaitList } from "../layer/waiter.ts";
import { Connection, type StreamAttributes } from "./connection.ts";
import { Dispatcher } from "./dispatcher.ts";
import { MODES, type Mode } from "./protocol.ts";
import { Stream } from "./stream.ts";
import { Kind, kind_in, number_in, pack, rmr_after, tag_of } from "./wire.ts";

/** What was settled when a listener was made. Its streams take the mode from the caller. */
export interface ListenerAttributes extends Omit<StreamAttributes, "mode"> {
  /** How many streams may be open before they are accepted. */
  backlog: number;
}

interface ConnectRequest extends ThreadAddress {
  readonly id: number;
  readonly mode: Mode;
  readonly messages: boolean;
  readonly ring: lci.Rmr;
}

const Refusal = { closed: 0, mismatch: 1, no_memory: 2 } as const;
const REFUSALS: [lci.LciErrorCode, string][] = [
  ["LCI_PEER_FAILED", "its listener is closed"],
  ["LCI_INVALID_ARGUMENT", "only one end asks for messages; give both the same .messages()"],
  ["LCI_LIMIT", "the listener has no memory for another ring; lower its ring_size"],
];

/** An open port. */
export class OpenPort {
  readonly manager: ConnectionManager;
  readonly attributes: ListenerAttributes;
  /** Open, and not yet accepted. */
  readonly ready: Connection[] = [];
  readonly accepts = new WaitList<Stream>();
  is_closed = false;

  constructor(manager: ConnectionManager, attributes: ListenerAttributes) {
    this.manager = manager;
    this.attributes = attributes;
  }
}

export class ConnectionManager {
  readonly dispatcher = new Dispatcher();
  /** A closed listener stays until the next, to refuse requests. */
  readonly #listeners = new Map<number, OpenPort>();
  readonly #requests = new Map<number, ConnectRequest[]>();
  /** Set while the other threads are watched, on behalf of accepts. */
  #unwatch: (() => void) | undefined;
  #is_finalised = false;

  constructor() {
    this.dispatcher.routes.set(0, (status) => this.#on_message(status));
    this.dispatcher.open();
    on_finalised((error) => {
      this.#is_finalised = true;
      this.#fail_accepts(error);
    });
  }

  listen(attributes: ListenerAttributes): OpenPort {
    const { port } = attributes;
    if (this.#listeners.get(port)?.is_closed === false)
      throw lci.idiom.invalid(
        "listen",
        `port ${port} is in use; close its listener or take another`,
      );
    const listener = new OpenPort(this, attributes);
    this.#listeners.set(port, listener);
    this.#answer_requests(port);
    return listener;
  }

  accept(listener: OpenPort, waiter: Waiter<Stream>): void {
    if (listener.is_closed || listener.manager !== this) throw closed_error(listener);
    const ready = listener.ready.shift();
    if (ready === undefined) listener.accepts.add(waiter);
    else waiter.resolve(new Stream(ready));
    this.#answer_requests(listener.attributes.port);
    if (waiter.is_over) return;
    this.#unwatch?.();
    this.#unwatch = when_none_left(other_threads, (error) => this.#fail_accepts(error));
  }

  #fail_accepts(error: lci.LciError): void {
    for (const { accepts } of this.#listeners.values()) accepts.reject_all(error);
  }

  close(listener: OpenPort): void {
    if (listener.is_closed) return;
    listener.is_closed = true;
    listener.accepts.reject_all(closed_error(listener));
    for (const connection of listener.ready.splice(0)) connection.abort("by its listener");
    this.#answer_requests(listener.attributes.port);
  }

  connect(peer: ThreadAddress, attributes: StreamAttributes, waiter: Waiter<Stream>): void {
    const { port, mode, messages } = attributes;
    const connection = new Connection(this.dispatcher, peer, attributes);
    const fail = (error: lci.LciError) => {
      waiter.reject(error_in("connect", error));
      connection.end(error);
    };
    connection.on_answer = (answer) => {
      if (answer instanceof lci.LciError) return fail(answer);
      const payload = answer.buffer as Uint8Array;
      if (kind_in(answer.tag as number) === Kind.refuse) {
        const [code, problem] = REFUSALS[number_in(payload, 0)];
        return fail(connection.link.error(code, `port ${port} refuses: ${problem}`));
      }
      const ring = lci.unpack_rmr(rmr_after(payload, 1));
      connection.open(number_in(payload, 0), ring);
      connection.link.look_for_shared_memory(ring);
      if (waiter.is_over) connection.abort("as its connect was given up");
      else waiter.resolve(new Stream(connection));
    };
    // The ring stays until the answer, as the listener may be writing into it already.
    waiter.on_give_up = () =>
      this.dispatcher.tell(peer, tag_of(0, 0, Kind.cancel_connect), pack([connection.id, port]));
    connection.on_no_answer = () => {
      const problem = `it is finalising, and takes no call on port ${port}`;
      waiter.give_up(error_in("connect", connection.link.error("LCI_PEER_FAILED", problem)));
    };
    connection.watch();
    waiter.rank = peer.rank;
    const numbers = [connection.id, port, MODES.indexOf(mode), Number(messages)];
    this.dispatcher.tell(
      peer,
      tag_of(0, 0, Kind.connect),
      pack(numbers, connection.inbound.packed_ring),
    );
  }

  #on_message({ rank, thread, tag, buffer }: lci.Status): void {
    const kind = kind_in(tag as number);
    if (kind === Kind.no_op) return;
    const payload = buffer as Uint8Array;
    const [id, port] = [number_in(payload, 0), number_in(payload, 1)];
    const requests = this.#requests.get(port) ?? [];
    this.#requests.set(port, requests);
    if (kind === Kind.connect) {
      const [mode, messages] = [MODES[number_in(payload, 2)], number_in(payload, 3) === 1];
      requests.push({
        rank,
        thread,
        id,
        mode,
        messages,
        ring: lci.unpack_rmr(rmr_after(payload, 4)),
      });
    } else {
      const at = requests.findIndex((c) => c.id === id && c.rank === rank && c.thread === thread);
      if (at >= 0) this.#refuse(requests.splice(at, 1)[0], Refusal.closed);
      else this.#drop_unaccepted(port, { rank, thread }, id);
    }
    after_arrivals(() => this.#is_finalised || this.#answer_requests(port));
  }

  /** A caller that gave up just as it was admitted must not keep its place in the backlog. */
  #drop_unaccepted(port: number, { rank, thread }: ThreadAddress, id: number): void {
    const ready = this.#listeners.get(port)?.ready ?? [];
    const at = ready.findIndex(
      ({ link }) => link.remote_id === id && link.peer.rank === rank && link.peer.thread === thread,
    );
    if (at >= 0) ready.splice(at, 1)[0].abort("as its caller hung up");
  }

  #refuse(request: ConnectRequest, reason: number): void {
    this.dispatcher.tell(request, tag_of(request.id, 0, Kind.refuse), pack([reason]));
  }

  #answer_requests(port: number): void {
    const listener = this.#listeners.get(port);
    const requests = this.#requests.get(port) ?? [];
    while (listener !== undefined && requests.length > 0) {
      const { is_closed, ready, accepts, attributes } = listener;
      if (!is_closed && ready.length >= attributes.backlog + accepts.size) return;
      const request = requests.shift() as ConnectRequest;
      if (is_closed) this.#refuse(request, Refusal.closed);
      else if (request.messages !== attributes.messages) this.#refuse(request, Refusal.mismatch);
      else this.#admit(listener, request);
    }
    if (requests.length === 0) this.#requests.delete(port);
  }

  #admit(listener: OpenPort, request: ConnectRequest): void {
    const { backlog: _, ...attributes } = listener.attributes;
    const { rank, thread, mode } = request;
    let connection: Connection;
    try {
      connection = new Connection(this.dispatcher, { rank, thread }, { ...attributes, mode });
    } catch {
      this.#refuse(request, Refusal.no_memory);
      return;
    }
    connection.open(request.id, request.ring);
    connection.link.tell(Kind.accept, pack([connection.id], connection.inbound.packed_ring));
    connection.watch();
    if (listener.accepts.size === 0) listener.ready.push(connection);
    else listener.accepts.resolve_first(new Stream(connection));
  }
}

function closed_error({ attributes: { port } }: OpenPort): lci.LciError {
  return new lci.LciError("LCI_FREED", `the listener on port ${port} is closed`, {
    operation: "accept",
  });
}

export const connection_manager = per_runtime(() => new ConnectionManager());
