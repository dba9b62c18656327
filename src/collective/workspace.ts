// The memory of a run: the user's two buffers, scratch, and the messages of the roll call.
import { native } from "../../ffi/base.ts";
import { LciError } from "../../ffi/errors.ts";
import { bytes_of, type View } from "../core/base/buffers.ts";
import { error_of, Failure } from "../core/base/failure.ts";
import type { Call, Prepared } from "./call.ts";
import { type AnyOp, has_kernel, op_number, run_formula } from "./elements.ts";
import { Space, type Span, type Step } from "./plan.ts";
import { DISSENT_BYTES, HEADER_BYTES, Word } from "./signature.ts";

/** Fresh memory costs page faults, so scratch up to this size is kept for the next collective. */
const KEPT_BYTES = 32 * 2 ** 20;
const LOGICAL_OR = op_number("lor");
export const NOTHING = new Uint8Array(0);

/** A prepared call with its buffers. */
export interface Job {
  readonly prepared: Prepared;
  readonly send: View;
  readonly recv: View;
  readonly op: AnyOp;
}

export function allocate(name: string, size: number): Uint8Array {
  try {
    return new Uint8Array(size);
  } catch (cause) {
    const problem = `there is no memory for ${size} bytes; send the data in parts`;
    throw new LciError("LCI_LIMIT", problem, { operation: name, cause });
  }
}

export class Workspace {
  /** The outgoing message, and from `inbox` on the incoming one. */
  headers: Uint8Array = NOTHING;
  /** In bytes. It is also the size of each half. */
  inbox = 0;
  private words: Int32Array = new Int32Array(0);
  private scratch: View = NOTHING;
  private send: View = NOTHING;
  private recv: View = NOTHING;
  private op: AnyOp = "sum";
  private call!: Call;

  open({ prepared: { call, plan }, send, recv, op }: Job): void {
    const half = HEADER_BYTES + Math.max(plan.piggyback_bytes, DISSENT_BYTES);
    if (half > this.inbox) {
      this.words = new Int32Array(2 * Math.ceil(half / 4));
      this.headers = new Uint8Array(this.words.buffer);
      this.inbox = this.headers.byteLength / 2;
    }
    if (plan.scratch_bytes > this.scratch.length)
      this.scratch = allocate(call.name, plan.scratch_bytes);
    this.call = call;
    this.send = send;
    this.recv = recv;
    this.op = op;
  }

  /** Lets go of the user's buffers, and of what is large. */
  close(): void {
    this.send = this.recv = NOTHING;
    this.op = "sum";
    if (this.scratch.length > KEPT_BYTES) this.scratch = NOTHING;
  }

  is_detached(): boolean {
    const { call, send, recv } = this;
    return (call.send_bytes > 0 && send.length === 0) || (call.recv_bytes > 0 && recv.length === 0);
  }

  view_of({ space }: Span): View {
    if (space === Space.scratch) return this.scratch;
    return space === Space.send ? this.send : this.recv;
  }

  copy({ target, source }: Step): void {
    native.copy_between(
      this.view_of(target),
      target.offset,
      this.view_of(source),
      source.offset,
      source.size,
    );
  }

  combine({ target, source, right }: Step): void {
    const { name, type, item_size } = this.call;
    // Only `settle_truth` combines a span with itself.
    const op = source === right ? LOGICAL_OR : this.call.op;
    if (has_kernel(type, op)) {
      native.reduce(
        type,
        op,
        this.view_of(target),
        target.offset,
        this.view_of(source),
        source.offset,
        this.view_of(right),
        right.offset,
        target.size,
      );
      return;
    }
    run_formula(type, source === right ? "lor" : this.op, item_size, [
      this.bytes_of(target),
      this.bytes_of(source),
      this.bytes_of(right),
    ]);
    if (this.is_detached()) throw error_of(Failure.detached, name);
  }

  private bytes_of(span: Span): Uint8Array {
    return bytes_of(this.view_of(span), span.offset, span.size);
  }

  /** Writes the outgoing message, and gives its size. */
  pack(signature: Int32Array, data: Span): number {
    const words = this.words;
    for (let word = 0; word < Word.count; word++) words[word] = signature[word];
    if (data.size > 0)
      native.copy_between(this.headers, HEADER_BYTES, this.view_of(data), data.offset, data.size);
    return HEADER_BYTES + data.size;
  }

  pack_dissent(dissent: Int32Array): number {
    this.words[Word.dissents] = 1;
    this.words.set(dissent, Word.count);
    return HEADER_BYTES + DISSENT_BYTES;
  }

  agrees(signature: Int32Array): boolean {
    const words = this.words;
    const first = this.inbox >> 2;
    for (let word = 0; word < Word.count; word++)
      if (words[first + word] !== signature[word]) return false;
    return true;
  }

  /** The words of the incoming message. */
  incoming(): Int32Array {
    return this.words.subarray(this.inbox >> 2);
  }

  unpack(target: Span): void {
    if (target.size > 0)
      native.copy_between(
        this.view_of(target),
        target.offset,
        this.headers,
        this.inbox + HEADER_BYTES,
        target.size,
      );
  }
}
