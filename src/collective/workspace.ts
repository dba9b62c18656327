// The memory of a run: the user's two buffers, scratch, and the messages of the roll call.
import { native, pin } from "../../ffi/base.ts";
import { LciError } from "../../ffi/errors.ts";
import { bytes_of, type View } from "../core/base/buffers.ts";
import { error_of, Failure } from "../core/base/failure.ts";
import type { Prepared } from "./call.ts";
import { type AnyOp, has_kernel, run_formula } from "./elements.ts";
import { Space, type Span, type Step } from "./plan.ts";
import { DISSENT_BYTES, HEADER_BYTES, Word } from "./signature.ts";

/** Fresh memory costs page faults, so scratch up to this size is kept for the next collective. */
const KEPT_BYTES = 32 * 2 ** 20;
export const NOTHING = new Uint8Array(0);

/** A prepared call with its buffers. */
export interface Job {
  readonly prepared: Prepared;
  readonly send: View;
  readonly send_address: number;
  readonly recv: View;
  readonly recv_address: number;
  readonly op: AnyOp;
  /** Whether it may be remembered, which keeps its buffers alive. */
  readonly is_small: boolean;
}

export function is_detached({ prepared: { call }, send, recv }: Job): boolean {
  return (call.send_bytes > 0 && send.length === 0) || (call.recv_bytes > 0 && recv.length === 0);
}

export function allocate(name: string, size: number): Uint8Array {
  try {
    return new Uint8Array(size);
  } catch (cause) {
    const problem = `there is no memory for ${size} bytes; send the data in parts`;
    throw new LciError("LCI_LIMIT", `${name}: ${problem}`, { cause });
  }
}

export class Workspace {
  /** The outgoing message, and from `inbox` on the incoming one. */
  mail: Uint8Array = NOTHING;
  /** In bytes. It is also the size of each half. */
  inbox = 0;
  private words: Int32Array = new Int32Array(0);
  private mail_address = 0;
  private scratch: View = NOTHING;
  private job!: Job;
  private readonly addresses = new Float64Array(3);

  open(job: Job): void {
    if (job === this.job) return;
    const { call, plan } = job.prepared;
    const half = HEADER_BYTES + Math.max(plan.ride_bytes, DISSENT_BYTES);
    if (half > this.inbox) {
      this.words = new Int32Array(2 * Math.ceil(half / 4));
      this.mail = new Uint8Array(this.words.buffer);
      this.inbox = this.mail.byteLength / 2;
      this.mail_address = pin(this.mail);
    }
    if (plan.scratch_bytes > this.scratch.length) {
      this.scratch = allocate(call.name, plan.scratch_bytes);
      this.addresses[Space.scratch] = pin(this.scratch);
    }
    this.job = job;
    this.addresses[Space.send] = job.send_address;
    this.addresses[Space.recv] = job.recv_address;
  }

  /** Lets go of what is large. */
  close(): void {
    if (this.job !== undefined && !this.job.is_small)
      this.job = { ...this.job, send: NOTHING, recv: NOTHING, op: "sum" };
    if (this.scratch.length > KEPT_BYTES) this.scratch = NOTHING;
  }

  is_detached(): boolean {
    return is_detached(this.job);
  }

  view_of({ space }: Span): View {
    if (space === Space.scratch) return this.scratch;
    return space === Space.send ? this.job.send : this.job.recv;
  }

  private address_of({ space, offset }: Span): number {
    return this.addresses[space] + offset;
  }

  copy({ target, source }: Step): void {
    native.copy(this.address_of(target), this.address_of(source), source.size);
  }

  combine({ target, source, right }: Step): void {
    const { type, op } = this.job.prepared.call;
    if (has_kernel(type, op)) {
      const to = this.address_of(target);
      native.reduce(type, op, to, this.address_of(source), this.address_of(right), target.size);
      return;
    }
    const bytes = (span: Span) => bytes_of(this.view_of(span), span.offset, span.size);
    run_formula(type, this.job.op, [target, source, right].map(bytes));
    if (this.is_detached()) throw error_of(Failure.detached, this.job.prepared.call.name);
  }

  /** Writes the outgoing message, and gives its size. */
  pack(signature: Int32Array, data: Span): number {
    const words = this.words;
    for (let word = 0; word < Word.count; word++) words[word] = signature[word];
    if (data.size > 0)
      native.copy(this.mail_address + HEADER_BYTES, this.address_of(data), data.size);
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
    const data = this.mail_address + this.inbox + HEADER_BYTES;
    if (target.size > 0) native.copy(this.address_of(target), data, target.size);
  }
}
