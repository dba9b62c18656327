import { pin } from "../../../ffi/base.ts";
import { Limit } from "../base/abi.ts";
import { ATTRIBUTES, type Attributes, resolve_attributes } from "../base/attributes.ts";
import type { View } from "../base/buffers.ts";
import { invalid, unacceptable } from "../base/param.ts";
import { resource_with } from "../base/resource.ts";
import { thrown } from "./sink.ts";

/** The attributes of a packet pool. */
export type PacketPoolAttributes = Pick<Attributes, "packet_size" | "npackets">;

const MAX_POOL_BYTES = 2 ** 31;

/** The packets that users hold, from `get_upacket`. */
export const lent = new Map<Uint8Array, PacketPool>();
const pools_by_memory = new WeakMap<ArrayBufferLike, PacketPool>();

/**
 * Buffers of one size, registered with the network once. To watch or ration them, extend this class
 * and override `get` and `put`; the packets themselves must come from `super.get()`.
 */
export class PacketPool extends resource_with<PacketPoolAttributes>("packet_size", "npackets") {
  /** @internal Made on first use: shared memory needs no packets. */
  _memory: Uint8Array | undefined = undefined;
  /** @internal */
  readonly _packets: Uint8Array[] = [];
  /** @internal The last one back is the first one out, which keeps few pages in use. */
  readonly _spare: Uint8Array[] = [];
  /** @internal */
  _address = 0;

  constructor(attributes: Partial<PacketPoolAttributes> = {}) {
    super(resolve_attributes(attributes, "packet_size", "npackets"));
    for (const name of ["packet_size", "npackets"] as const) {
      const [value, rule] = [this._attributes[name], ATTRIBUTES[name].check];
      if (!rule.accepts(value)) throw unacceptable("PacketPool", name, value, rule);
    }
    if (this._stride() * this._attributes.npackets > MAX_POOL_BYTES) {
      throw invalid(
        "alloc_packet_pool",
        "a pool holds at most 2 GiB; lower npackets or packet_size",
      );
    }
  }

  /** Takes a packet, or gives `null` if there is none. */
  get(): Uint8Array | null {
    const { npackets } = this._attributes;
    const spare = this._spare.pop();
    if (spare !== undefined || this._packets.length === npackets) return spare ?? null;
    if (this._memory === undefined) this._adopt(new Uint8Array(this._stride() * npackets));
    return this._packet(this._packets.length);
  }

  /** Whether other threads can use it. */
  get_attr_shared(): boolean {
    return false;
  }

  /** @internal */
  _adopt(memory: Uint8Array): void {
    this._memory = memory;
    this._address = pin(memory);
    pools_by_memory.set(memory.buffer, this);
  }

  /** @internal */
  _packet(index: number): Uint8Array {
    const start = index * this._stride() + Limit.packet_headroom;
    this._packets[index] ??= (this._memory as Uint8Array).subarray(
      start,
      start + this._attributes.packet_size,
    );
    return this._packets[index];
  }

  /** Takes back a packet that `get` gave out. */
  put(packet: Uint8Array): void {
    this._spare.push(packet);
  }

  /** @internal */
  _stride(): number {
    return Limit.packet_headroom + Math.ceil(this._attributes.packet_size / 64) * 64;
  }

  /** @internal */
  _in_use(): number {
    return this._packets.length - this._spare.length;
  }

  /** @internal The packet that begins where a view does. */
  _packet_at(view: View): Uint8Array | undefined {
    return this._packets[(view.byteOffset - Limit.packet_headroom) / this._stride()];
  }

  /** @internal `get`, for callers that must not be interrupted. */
  _take(): Uint8Array | null {
    try {
      const packet = this.get();
      if (packet === null || this._packet_at(packet) === packet) return packet;
      throw invalid("PacketPool.get", "it must give null or a packet from super.get()");
    } catch (error) {
      thrown.push(error);
      return null;
    }
  }

  /** @internal `_take`, for uses that can do without: they leave half of the pool to eager sends. */
  _take_if_plenty(): Uint8Array | null {
    return this._in_use() * 2 < this._attributes.npackets ? this._take() : null;
  }

  /** @internal `put`, for callers that must not be interrupted. */
  _give(packet: Uint8Array): void {
    try {
      this.put(packet);
    } catch (error) {
      thrown.push(error);
    }
  }

  /** @internal */
  override _free(): void {
    for (const packet of this._packets) lent.delete(packet);
  }
}

/** The lent packet that a view is, or is the start of. */
export function lent_packet(view: View): Uint8Array | undefined {
  if (lent.size === 0) return undefined;
  const packet = pools_by_memory.get(view.buffer)?._packet_at(view);
  return packet && lent.has(packet) && view.byteLength <= packet.length ? packet : undefined;
}

export function take_back(packet: Uint8Array): void {
  const pool = lent.get(packet);
  lent.delete(packet);
  pool?.put(packet);
}
