// A stream as a Node Duplex that stands in for a `net.Socket`.
import { Duplex } from "node:stream";
import * as lci from "../index.ts";
import { error_in, has_code } from "../layer/errors.ts";
import { Waiter } from "../layer/waiter.ts";
import { shut_down, write } from "./adapters.ts";
import type { Connection } from "./connection.ts";
import { begin_recv } from "./posts.ts";

type Done = (error?: Error | null) => void;

/** How often one that keeps nothing alive progresses, to hear of its peer. */
const POLL_MS = 20;
/** A failed write waits for the bytes that were delivered to be read, unless reading stalls this long. */
const STALL_MS = 1000;
const ENDINGS = ["end", "close", "error"];

/** A `Duplex` with what `node:http`, `ws` and their like use of a `net.Socket`. */
export class StreamSocket extends Duplex {
  /** Always `false`: it is connected from the start. */
  readonly connecting: boolean = false;
  /** The peer, as `"rank:thread"`. */
  readonly remoteAddress: string;
  /** The port that was listened on. */
  readonly remotePort: number;
  /** The bytes received so far. */
  bytesRead = 0;
  /** The bytes sent so far. */
  bytesWritten = 0;
  /** What `setTimeout` was given. */
  timeout: number | undefined = undefined;
  readonly #connection: Connection;
  /** A receive, or the wait for the end that stands in for one. */
  #receive: Waiter<unknown> | undefined;
  /** Whether the program has asked for bytes. Before that it takes none, as `recv` may be used instead. */
  #has_reader = false;
  /** `_read` was called, and has left the bytes alone. */
  #is_read_due = false;
  #has_ended = false;
  #read_error: Error | undefined;
  #failed_write: { report(): void; timer: NodeJS.Timeout } | undefined;
  /** Why writes fail, once it has closed because its peer had. */
  #peer_closed: Error | undefined;
  #sources = 0;
  #is_referenced = true;
  #let_go: (() => void) | undefined;
  #poll_timer: NodeJS.Timeout | undefined;
  #idle_timer: NodeJS.Timeout | undefined;
  #is_review_due = false;

  /** @internal */
  constructor(connection: Connection) {
    super({ readableObjectMode: connection.attributes.messages });
    const { rank, thread } = connection.link.peer;
    this.#connection = connection;
    this.remoteAddress = `${rank}:${thread}`;
    this.remotePort = connection.attributes.port;
    connection.on_send_failure = () => this.#review_soon();
    this.on("newListener", (event) => ENDINGS.includes(event) && this.#review_soon());
    this.on("pipe", () => this.#sources++).on("unpipe", () => this.#sources--);
  }

  /** Emits `"timeout"` after so many milliseconds without traffic, and closes nothing. 0 turns it off. */
  setTimeout(ms: number, listener?: () => void): this {
    if (!(ms >= 0)) throw lci.idiom.invalid("setTimeout", "it needs milliseconds, 0 or more");
    this.timeout = ms;
    clearTimeout(this.#idle_timer);
    this.#idle_timer = undefined;
    if (ms > 0 && !this.destroyed)
      this.#idle_timer = setTimeout(() => this.emit("timeout"), Math.min(ms, 2 ** 31 - 1)).unref();
    if (listener) this[ms > 0 ? "once" : "off"]("timeout", listener);
    return this;
  }

  /** Does nothing, as no write is ever delayed. */
  setNoDelay(_enable?: boolean): this {
    return this;
  }

  /** Does nothing, as a peer's death is always noticed. */
  setKeepAlive(_enable?: boolean, _delay?: number): this {
    return this;
  }

  /** Has a pending read keep the process alive, as it does at first. */
  ref(): this {
    this.#is_referenced = true;
    this.#keep_progress();
    return this;
  }

  /** Lets the process end although a read is pending. */
  unref(): this {
    this.#is_referenced = false;
    this.#keep_progress();
    return this;
  }

  /** This end, as `"rank:thread"`, and the port that was listened on. */
  address(): { address: string; family: string; port: number } {
    const address = `${lci.get_rank_me()}:${lci.get_thread_me()}`;
    return { address, family: "lci", port: this.remotePort };
  }

  /** Closes once what was written has been sent. */
  destroySoon(): void {
    if (this.writableFinished) this.destroy();
    else this.once("finish", this.destroy).end();
  }

  /** As a `Readable`'s. */
  override read(size?: number): ReturnType<Duplex["read"]> {
    const is_first = !this.#has_reader;
    this.#has_reader = true;
    if (is_first) {
      this.#connection.end_waiter?.resolve();
      if (this.#is_read_due) this._read();
    }
    // No more will come, so a reader that asks for more than is left gets that.
    const is_short = this.#read_error !== undefined && (size ?? 0) > this.readableLength;
    const chunk = super.read(is_short ? undefined : size);
    if (chunk !== null) this.#failed_write?.timer.refresh();

    if (is_first || this.#has_ended || this.#read_error) this.#review_soon();
    return chunk;
  }

  /** As a `Writable`'s. Once the peer has closed, it fails with `LCI_PEER_FAILED`. */
  override write(...args: unknown[]): boolean {
    const error = this.#peer_closed;
    if (error === undefined) return super.write(...(args as [unknown]));
    const done = args.findLast((arg) => typeof arg === "function");
    process.nextTick(() => {
      done?.(error);
      if (this.listenerCount("error") > 0) this.emit("error", error);
    });
    return false;
  }

  /** @internal */
  override _read(): void {
    if (this.#receive || this.#has_ended || this.#read_error) return;
    const { inbound } = this.#connection;
    this.#is_read_due = !this.#has_reader && !inbound.is_over;
    if (!this.#is_read_due) this.#begin_receive();
    else if (!inbound.receiver.is_ended) this.#wait_for_end();
    this.#keep_progress();
  }

  #wait_for_end(): void {
    const waiter = new Waiter<void>("recv");
    this.#receive = this.#connection.end_waiter = waiter;
    waiter.on_end(() =>
      queueMicrotask(() => {
        this.#receive = this.#let_go = undefined;
        if (!this.destroyed) this._read();
      }),
    );
  }

  #begin_receive(): void {
    const receive = new Waiter<lci.Status>("recv");
    this.#receive = receive;
    receive.on_end(() => queueMicrotask(() => this.#on_received(receive)));
    try {
      begin_recv(this.#connection, { buffer: null }, receive);
    } catch (error) {
      receive.reject(error);
    }
  }

  /** @internal */
  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    this.#idle_timer?.refresh();
    const send = async ({ chunk }: { chunk: Buffer }) => {
      await write(this.#connection, chunk);
      this.bytesWritten += chunk.length;
    };
    this.#after(Promise.all(chunks.map(send)), done);
  }

  /** @internal */
  override _final(done: Done): void {
    this.#after(shut_down(this.#connection), done);
  }

  /** @internal */
  override _destroy(error: Error | null, done: Done): void {
    clearTimeout(this.#idle_timer);
    this.#idle_timer = undefined;
    this.#keep_progress();
    if (error !== null || this.writableLength > 0)
      this.#connection.abort("as its Duplex was destroyed");
    // A stream that is over holds nothing, and `recv` may yet be asked for its end.
    else if (this.#has_reader || !this.#connection.is_over) this.#connection.close();
    done(error);
    this.#failed_write?.report();
  }

  #after(sending: Promise<unknown>, done: Done): void {
    const on_failure = (error: Error) => {
      if (!this.#has_reader || this.destroyed) return done(error);
      const report = () => {
        clearTimeout(this.#failed_write?.timer);
        this.#failed_write = undefined;
        done(error);
      };
      this.#failed_write = { report, timer: setTimeout(report, STALL_MS) };
      this.#review_soon();
    };
    sending.then(() => {
      this.#idle_timer?.refresh();
      done();
    }, on_failure);
  }

  #on_received({ has_failed, outcome }: Waiter<lci.Status>): void {
    this.#receive = undefined;
    this.#let_go = undefined;
    if (this.destroyed) return;
    this.#idle_timer?.refresh();
    const bytes = has_failed ? null : ((outcome as lci.Status).buffer as Uint8Array | null);
    if (bytes !== null) {
      this.bytesRead += bytes.length;
      this.push(Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length));
      return;
    }
    if (has_failed) {
      this.#read_error = outcome as Error;
      if (this.readableLength > 0 && !this.readableFlowing) this.emit("readable");
    } else {
      this.#has_ended = true;
      this.push(null);
    }
    this.#review_soon();
  }

  #listens_for(...events: string[]): boolean {
    return events.some((event) => this.listenerCount(event) > 0);
  }

  /** A pending read keeps the process alive if the program waits for it. Otherwise a timer progresses. */
  #keep_progress(): void {
    const is_awaited = this.#has_reader || this.#listens_for("end", "close");
    if (this.#is_referenced && is_awaited && this.#receive?.is_over === false) {
      this.#let_go ??= this.#receive.keep_alive();
    } else {
      this.#let_go?.();
      this.#let_go = undefined;
    }
    if (this.destroyed) clearInterval(this.#poll_timer);
    else this.#poll_timer ??= setInterval(() => this.#poll(), POLL_MS).unref();
  }

  #poll(): void {
    if (this.#connection.closed || this.#connection.is_over) clearInterval(this.#poll_timer);
    else if (this.#let_go === undefined) lci.progress();
  }

  #review_soon(): void {
    if (this.#is_review_due) return;
    this.#is_review_due = true;
    // After the events that the last chunk has caused, such as "end".
    setImmediate(() => {
      if (!this.destroyed) this.#review();
      this.#is_review_due = false;
    });
  }

  /** Reports how the stream has ended, once all that was delivered has been read. */
  #review(): void {
    if (this.#has_ended ? this.#listens_for("end", "close") : this.#listens_for(...ENDINGS))
      super.read(0);
    this.#keep_progress();
    if (this.readableLength > 0) return;
    const send_error = this.#connection.outbound?.error;
    if (this.#read_error) this.#fail(this.#read_error);
    else if (!this.readableEnded) {
      if (this.#has_ended && !this.listeners("end").includes(this.#review_after_end))
        this.once("end", this.#review_after_end);
    } else if (this.#failed_write) this.#failed_write.report();
    else if (send_error && !this.writableEnded && this.writableLength === 0) {
      this.#peer_closed = error_in("send", send_error);
      this.destroy(this.#sources > 0 ? this.#peer_closed : undefined);
    }
  }

  readonly #review_after_end = () => this.#review_soon();

  /** One that nobody reads has lost nothing if all that it wrote has gone, or its own thread finalised. */
  #fail(error: Error): void {
    const is_harmless =
      this.writableFinished || has_code(error, "LCI_CANCELLED") || has_code(error, "LCI_FREED");
    if (this.#has_reader || (this.#listens_for("error") && !is_harmless)) this.destroy(error);
    else if (this.#listens_for("close")) this.destroy();
  }
}
