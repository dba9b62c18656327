// A path that leaves the job: UDP datagrams with nothing added, or a TCP connection of its own.
import { writeSync } from "node:fs";
import { MessageChannel } from "node:worker_threads";
import * as lci from "../index.ts";
import { messages_of } from "../layer/ports.ts";
import type { Steps } from "../layer/steps.ts";
import { Inbox } from "./inbox.ts";
import { buffer_mismatch, MAX_DATAGRAM_BYTES } from "./interconnect.ts";
import { Path, type PathMessage, type Plan } from "./path.ts";
import {
  type Assignment,
  type Command,
  cost_of,
  type Hello,
  MAX_BACKLOG_BYTES,
  type Report,
} from "./socket_protocol.ts";

const WORKER_TIMEOUT_MS = 60_000;
/** How long a socket that has failed waits for the other end to turn up in the job. */
const RIVAL_GRACE_MS = 2000;
const FLUSH_TIMEOUT_MS = 10_000;
const NEVER_WOKEN = new Int32Array(new SharedArrayBuffer(4));
const DRAIN_INTERVAL = { timeout: 20 };

/** Thrown by a path that gives way to one within the job. */
export const FOUND_IN_JOB = new Error("the other end is in this job");

export class SocketPath extends Path {
  readonly _notifier = undefined;
  readonly #is_datagram: boolean;
  readonly #is_in_job: (() => boolean) | undefined;
  readonly #channel = new MessageChannel();
  readonly #backlog = new Int32Array(new SharedArrayBuffer(4));
  readonly #sending = new Set<number>();
  /** What the other end has said. A one-sided path hears nothing, and keeps bare bytes instead. */
  #theirs: Hello | undefined;
  readonly #bare = new lci.idiom.Deque<Uint8Array>();
  readonly #stages = new Set<"ended" | "flushed" | "closed">();

  /** With `is_in_job`, the other end may yet turn out to be a thread of this job. */
  constructor(plan: Plan, is_in_job?: () => boolean) {
    super(plan);
    this.#is_datagram = plan.link.medium === "datagram";
    this.#is_in_job = is_in_job;
  }

  *_open({ link, endpoint, send_buffers, recv_buffers }: Plan): Steps<boolean> {
    this._add_buffers(this.send_buffers, send_buffers);
    this._add_buffers(this.recv_buffers, recv_buffers);
    const receives = this.recv_buffers.map(({ length }) => length);
    const sends = send_buffers.length;
    const hello = link.kind === "Socket" ? { endpoint, sends, receives } : undefined;
    for (const size of receives) this._inboxes.push(new Inbox(this, size));
    const port = this.#channel.port2;
    const workerData: Assignment = { link, port, backlog: this.#backlog, hello };
    const script = this.#is_datagram ? "datagram_worker" : "tcp_worker";
    lci.idiom.start_worker(import.meta.url, script, { workerData, transferList: [port] }).unref();
    const is_in_job = () => this._route === "" && this.#is_in_job?.() === true;
    const is_settled = () => {
      this.#read_reports();
      return this._route !== "" || this._error !== undefined || is_in_job();
    };
    // Datagrams await no other end, so `create_timeout` does not apply.
    const limit = this.#is_datagram ? WORKER_TIMEOUT_MS : this._settings.create_timeout;
    const in_time = yield this._pause(is_settled, limit);
    if (!in_time && this.#is_datagram)
      this._break("LCI_BACKEND", "the Worker for its socket did not start");
    if (in_time && this._route === "" && this.#is_in_job)
      yield this._pause(is_in_job, Math.min(limit, RIVAL_GRACE_MS));
    if (is_in_job()) throw FOUND_IN_JOB;
    if (hello && this.#theirs) {
      const { endpoint: other, sends: theirs, receives: sizes } = this.#theirs;
      const problem =
        other === endpoint
          ? `both ends are ${endpoint}; make one A and the other B`
          : buffer_mismatch([sends, receives.length], [theirs, sizes.length]);
      if (problem !== undefined) throw this._refusal(problem);
      this._capacities = sizes;
      this.#keep_draining();
    }
    return in_time === true;
  }

  /** The other end's sends must finish even while this thread waits for something else. */
  #keep_draining(): void {
    if (Atomics.load(this.#backlog, 0) > MAX_BACKLOG_BYTES) this.#read_reports();
    if (this._error === undefined) lci.idiom.arm(DRAIN_INTERVAL, () => this.#keep_draining());
  }

  #read_reports(): void {
    for (const report of messages_of<Report>(this.#channel.port1)) {
      if (typeof report === "string") {
        this.#stages.add(report);
        this._break("LCI_PEER_FAILED", "the other end has closed; destroy the path");
      } else if ("bytes" in report) {
        this.#land(report.index, report.offset, report.bytes);
      } else if ("sent" in report) {
        this.#sending.delete(report.sent);
      } else if ("connected" in report) {
        this.#theirs = report.connected;
        this._route = this.#is_datagram ? "udp" : "tcp";
      } else if ("lost" in report) {
        this._has_lost_a_send ||= this.#sending.size > 0;
        this.#sending.clear();
        this._break("LCI_PEER_FAILED", `the other end is lost: ${report.lost}; destroy the path`);
      } else {
        this._has_lost_a_send ||= this.#sending.size > 0;
        this._break("LCI_BACKEND", `${report.problem}; check its flags`);
      }
    }
  }

  #land(index: number, offset: number, bytes: Uint8Array): void {
    if (this._freed) return;
    if (this.#theirs === undefined) {
      this.#bare.push(bytes);
      return;
    }
    this.#release(bytes);
    if (offset + bytes.length > this.recv_buffers[index].length) {
      this._break("LCI_INVALID_ARGUMENT", `receive buffer ${index} was transferred while in use`);
      return;
    }
    this.recv_buffers[index].set(bytes, offset);
    this._inboxes[index].add(bytes.length, offset);
  }

  /** The Worker stops reading while too much waits here. */
  #release(bytes: Uint8Array): void {
    const before = Atomics.sub(this.#backlog, 0, cost_of(bytes));
    if (before > MAX_BACKLOG_BYTES && before - cost_of(bytes) <= MAX_BACKLOG_BYTES)
      this.#command("resume");
  }

  #command(command: Command, transferred: ArrayBuffer[] = []): void {
    this.#channel.port1.postMessage(command, transferred);
  }

  _misplacement(size: number, _from: number, to: number): string | undefined {
    if (this.#is_datagram && size > MAX_DATAGRAM_BYTES)
      return `${size} bytes do not fit a datagram, which holds ${MAX_DATAGRAM_BYTES}`;
    if (to === 0 || this.#theirs) return undefined;
    return `a one-sided path has no destination offset, so ${to} must be 0`;
  }

  _start_send(index: number, size: number, from: number, to: number): boolean {
    const bytes = this.send_buffers[index].slice(from, from + size);
    this.#sending.add(index);
    this.#command({ index, offset: to, bytes }, [bytes.buffer]);
    return true;
  }

  _is_sending(index: number): boolean {
    if (this.#sending.has(index)) this.#read_reports();
    return this.#sending.has(index);
  }

  override _has_message(index: number): boolean {
    const has = () => super._has_message(index) || this.#bare.length > 0;
    if (!has()) this.#read_reports();
    return has();
  }

  override _take_message(index: number): PathMessage {
    if (this.#theirs) return super._take_message(index);
    const [bytes, buffer] = [this.#bare.shift(), this.recv_buffers[index]];
    const size = Math.min(bytes.length, buffer.length);
    if (size < bytes.length && !this.#is_datagram) this.#put_back(bytes.subarray(size));
    this.#release(bytes);
    if (size < bytes.length && this.#is_datagram) {
      const problem = `a datagram of ${bytes.length} bytes was dropped, as buffer ${index} holds ${size}`;
      throw this._failure("path_recv", "LCI_TRUNCATED", `${problem}; use a larger one`);
    }
    buffer.set(bytes.subarray(0, size));
    return { size, offset: 0 };
  }

  #put_back(bytes: Uint8Array): void {
    Atomics.add(this.#backlog, 0, cost_of(bytes));
    this.#bare.unshift(bytes);
  }

  override _undoing(index: number, message: PathMessage): () => void {
    if (this.#theirs) return super._undoing(index, message);
    const bytes = this.recv_buffers[index].slice(0, message.size);
    return () => this.#put_back(bytes);
  }

  _close(): void {
    this.#command("close");
    this._free_buffers();
  }

  _is_closed(with_peer: boolean): boolean {
    this.#read_reports();
    const awaits_peer = with_peer && this.#theirs !== undefined && !this.#stages.has("ended");
    return this.#stages.has("closed") || (this.#stages.has("flushed") && !awaits_peer);
  }

  override _finalise(): void {
    this.#command("close");
    // The Worker ends with this thread, and would take unfinished sends with it.
    const deadline = lci.idiom.clock_ms() + FLUSH_TIMEOUT_MS;
    const is_sending = () =>
      this._error?.code !== "LCI_BACKEND" &&
      this.send_buffers.some((_, at) => this._is_sending(at));
    while (is_sending() && lci.idiom.clock_ms() < deadline) Atomics.wait(NEVER_WOKEN, 0, 0, 1);
    if (is_sending())
      writeSync(
        2,
        `lci: ${this.interconnect}: finalisation has dropped a send that the other end does not take\n`,
      );
    super._finalise();
  }
}
