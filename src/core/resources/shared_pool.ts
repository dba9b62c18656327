// A packet pool in memory that threads share. Behind the packets are their count in use, and a bitmap.

import { give_place, take_place } from "../heap/bitmap.ts";
import type { LentView } from "../heap/loans.ts";
import { end_loan, lend, require_lendable } from "../heap/loans.ts";
import { current_job } from "../heap/thread.ts";
import type { PacketPoolAttributes } from "../state/packet_pool.ts";
import { lent, PacketPool, take_back } from "../state/packet_pool.ts";

export class SharedPacketPool extends PacketPool {
  /** @internal Undefined in a thread that has attached it. */
  readonly _lent: LentView | undefined;
  readonly #places: Int32Array;

  constructor(attributes: Partial<PacketPoolAttributes>, attached?: Uint8Array) {
    super(attributes);
    current_job("alloc_packet_pool");
    const { npackets } = this._attributes;
    const [bytes, length] = [this._stride() * npackets, 1 + Math.ceil(npackets / 32)];
    const memory = attached ?? new Uint8Array(new SharedArrayBuffer(bytes + 4 * length));
    if (attached === undefined) require_lendable("alloc_packet_pool", memory);
    this._lent = attached === undefined ? lend(memory) : undefined;
    this._adopt(memory);
    this.#places = new Int32Array(memory.buffer, bytes, length);
  }

  override get(): Uint8Array | null {
    const place = take_place(this.#places, 1, this._attributes.npackets);
    if (place < 0) return null;
    Atomics.add(this.#places, 0, 1);
    return this._packet(place);
  }

  override put(packet: Uint8Array): void {
    Atomics.sub(this.#places, 0, 1);
    give_place(this.#places, 1, Math.floor(packet.byteOffset / this._stride()));
  }

  override get_attr_shared(): boolean {
    return true;
  }

  /** @internal */
  override _in_use(): number {
    return Atomics.load(this.#places, 0);
  }

  /** @internal Other threads may need the packets that this one has not sent. */
  override _free(): void {
    for (const packet of this._packets) if (packet && lent.has(packet)) take_back(packet);
    if (this._lent !== undefined) end_loan(this._lent.loan);
  }
}
