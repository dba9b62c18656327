// The memory of a run: the user's two buffers, scratch, and the messages of the roll call.
import { native, pin } from "../../ffi/base.ts";
import { LciError } from "../../ffi/errors.ts";
import { bytes_of, type View } from "../core/buffers.ts";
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
  mail = new Int32Array(0);
  /** In bytes. It is also the size of each half. */
  inbox = 0;
  #mail_address = 0;
  #scratch: View = NOTHING;
  #send: View = NOTHING;
  #recv: View = NOTHING;
  #op: AnyOp = "sum";
  readonly #addresses = new Float64Array(3);

  open({ prepared: { call, plan }, send, send_address, recv, recv_address, op }: Job): void {
    const half = HEADER_BYTES + Math.max(plan.ride_bytes, DISSENT_BYTES);
    if (half > this.inbox) {
      this.mail = new Int32Array(2 * Math.ceil(half / 4));
      this.inbox = this.mail.byteLength / 2;
      this.#mail_address = pin(this.mail);
    }
    if (plan.scratch_bytes > this.#scratch.length) {
      this.#scratch = allocate(call.name, plan.scratch_bytes);
      this.#addresses[Space.scratch] = pin(this.#scratch);
    }
    this.#send = send;
    this.#recv = recv;
    this.#op = op;
    this.#addresses[Space.send] = send_address;
    this.#addresses[Space.recv] = recv_address;
  }

  close(): void {
    this.#send = this.#recv = NOTHING;
    this.#op = "sum";
    if (this.#scratch.length > KEPT_BYTES) this.#scratch = NOTHING;
  }

  is_detached({ call }: Prepared): boolean {
    return this.#send.byteLength < call.send_bytes || this.#recv.byteLength < call.recv_bytes;
  }

  view_of({ space }: Span): View {
    return space === Space.scratch ? this.#scratch : space === Space.send ? this.#send : this.#recv;
  }

  #address_of({ space, offset }: Span): number {
    return this.#addresses[space] + offset;
  }

  copy({ target, source }: Step): void {
    native.copy(this.#address_of(target), this.#address_of(source), source.size);
  }

  combine({ call: { type, op } }: Prepared, { target, source, right }: Step): void {
    if (has_kernel(type, op)) {
      const to = this.#address_of(target);
      native.reduce(type, op, to, this.#address_of(source), this.#address_of(right), target.size);
      return;
    }
    const bytes = (span: Span) => bytes_of(this.view_of(span), span.offset, span.size);
    run_formula(type, this.#op, [target, source, right].map(bytes));
  }

  /** Writes the outgoing message, and gives its size. */
  pack(signature: Int32Array, data: Span): number {
    const { mail } = this;
    for (let word = 0; word < Word.count; word++) mail[word] = signature[word];
    if (data.size > 0)
      native.copy(this.#mail_address + HEADER_BYTES, this.#address_of(data), data.size);
    return HEADER_BYTES + data.size;
  }

  pack_dissent(dissent: Int32Array): number {
    this.mail[Word.dissents] = 1;
    this.mail.set(dissent, Word.count);
    return HEADER_BYTES + DISSENT_BYTES;
  }

  agrees(signature: Int32Array): boolean {
    const { mail } = this;
    const first = this.inbox >> 2;
    for (let word = 0; word < Word.count; word++)
      if (mail[first + word] !== signature[word]) return false;
    return true;
  }

  /** The words of the incoming message. */
  incoming(): Int32Array {
    return this.mail.subarray(this.inbox >> 2);
  }

  unpack(target: Span): void {
    const data = this.#mail_address + this.inbox + HEADER_BYTES;
    if (target.size > 0) native.copy(this.#address_of(target), data, target.size);
  }
}
