import * as lci from "../index.ts";
import { readable_of, writable_of } from "./adapters.ts";
import type { Connection, StreamAttributes } from "./connection.ts";

/**
 * One end of a reliable two-way stream. It is also a pair of Web streams, as `pipeThrough` takes.
 * `using` closes it, without waiting.
 */
export class Stream
  extends lci.idiom.resource_with<StreamAttributes>(
    "port",
    "mode",
    "messages",
    "ring_size",
    "patient",
  )
  implements Disposable
{
  /** The peer's rank. */
  readonly rank: number;
  /** The peer's thread index. */
  readonly thread: number;
  /** @internal */
  readonly _connection: Connection;
  #readable: ReadableStream<Uint8Array<ArrayBuffer>> | undefined;
  #writable: WritableStream<ArrayBufferView | ArrayBufferLike> | undefined;

  /** @internal */
  constructor(connection: Connection) {
    super(connection.attributes);
    this.rank = connection.link.peer.rank;
    this.thread = connection.link.peer.thread;
    this._connection = connection;
  }

  /** @internal */
  override _label(labels: lci.idiom.Labels): this {
    this._connection.link.name = labels.name ?? "";
    return super._label(labels);
  }

  /** What the peer sends. Cancelling it makes the peer's sends fail. */
  get readable(): ReadableStream<Uint8Array<ArrayBuffer>> {
    this.#readable ??= readable_of(this._connection);
    return this.#readable;
  }

  /** Closing it is a `shutdown`. After an abort, the peer gets an error in place of the end. */
  get writable(): WritableStream<ArrayBufferView | ArrayBufferLike> {
    this.#writable ??= writable_of(this._connection);
    return this.#writable;
  }

  override [Symbol.dispose](): void {
    this._connection.close();
  }
}
