// A one-sided, unreliable path. Each message is one UDP datagram, with nothing added.

import { MessageChannel, receiveMessageOnPort } from "node:worker_threads";
import { idiom } from "../index.ts";
import type { Steps } from "../layer/steps.ts";
import { MAX_DATAGRAM_BYTES } from "./interconnect.ts";
import { Path, type PathMessage, type Plan } from "./path.ts";
import { type Assignment, type Command, cost_of, type Report } from "./socket_protocol.ts";

const WORKER_TIMEOUT_MS = 60_000;

export class DatagramPath extends Path {
  readonly _notifier = undefined;
  readonly #channel = new MessageChannel();
  readonly #backlog = new Int32Array(new SharedArrayBuffer(4));
  readonly #sending = new Set<number>();
  #next: Uint8Array | undefined;
  #is_closed = false;

  *_open({ link, send_buffers, recv_buffers }: Plan): Steps<boolean> {
    this._add_buffers(this.send_buffers, send_buffers);
    this._add_buffers(this.recv_buffers, recv_buffers);
    const port = this.#channel.port2;
    idiom
      .start_worker(import.meta.url, "datagram_worker", {
        workerData: { link, port, backlog: this.#backlog } satisfies Assignment,
        transferList: [port],
      })
      .unref();
    const is_settled = () => {
      this.#read_reports();
      return this._route !== "" || this._error !== undefined;
    };
    // No other end is awaited, so `create_timeout` does not apply.
    if (!(yield this._pause(is_settled, WORKER_TIMEOUT_MS)))
      this._break("LCI_BACKEND", "the Worker for its socket did not start");
    return true;
  }

  /** Stops at a datagram, so that the rest wait in the channel. */
  #read_reports(): void {
    while (this.#next === undefined || this._freed) {
      const report: Report | undefined = receiveMessageOnPort(this.#channel.port1)?.message;
      if (report === undefined) return;
      if (report instanceof Uint8Array) this.#next = report;
      else if (report === "ready") this._route = "udp";
      else if (report === "closed") this.#is_closed = true;
      else if ("sent" in report) this.#sending.delete(report.sent);
      else this.#fail(report.problem);
    }
  }

  #fail(problem: string): void {
    this._has_lost_a_send = this.#sending.size > 0;
    this._break("LCI_BACKEND", `${problem}; check its flags`);
  }

  #command(command: Command): void {
    this.#channel.port1.postMessage(command);
  }

  _misplacement(_index: number, size: number, _from: number, to: number): string | undefined {
    if (size > MAX_DATAGRAM_BYTES)
      return `${size} bytes do not fit a datagram, which holds ${MAX_DATAGRAM_BYTES}`;
    return to === 0 ? undefined : `a datagram has no destination offset, so ${to} must be 0`;
  }

  _start_send(index: number, size: number, from: number): boolean {
    this.#sending.add(index);
    this.#command({ index, bytes: this.send_buffers[index].slice(from, from + size) });
    return true;
  }

  _is_sending(index: number): boolean {
    if (this.#sending.has(index)) this.#read_reports();
    return this.#sending.has(index);
  }

  _has_message(): boolean {
    this.#read_reports();
    return this.#next !== undefined;
  }

  _is_arriving(): boolean {
    return false;
  }

  _take_message(index: number): PathMessage {
    const [datagram, buffer] = [this.#next as Uint8Array, this.recv_buffers[index]];
    this.#next = undefined;
    Atomics.sub(this.#backlog, 0, cost_of(datagram));
    if (datagram.length > buffer.length) {
      const problem = `a datagram of ${datagram.length} bytes was dropped`;
      const cause = `buffer ${index} holds ${buffer.length}`;
      throw this._failure(
        "path_recv",
        "LCI_TRUNCATED",
        `${problem}, as ${cause}; use a larger one`,
      );
    }
    buffer.set(datagram);
    return { size: datagram.length, offset: 0 };
  }

  /** Datagrams share one queue, so this one is lost, as any may be. */
  _undoing(): () => void {
    return () => {};
  }

  _close(): void {
    this.#command("close");
    this._free_buffers();
  }

  _is_closed(): boolean {
    this.#read_reports();
    return this.#is_closed;
  }

  override _finalise(): void {
    this.#command("close");
    super._finalise();
  }
}
