// The packets in which `zero_copy_am` messages wait in shared completion objects. Any thread may take
// such a message, so there is one slab for the process. It is never freed: a view that is kept after
// its release shows later messages, and no other memory.
import { adapter } from "../../../ffi/adapter.ts";
import { native } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { Limit } from "../base/abi.ts";
import { give_place, take_place } from "./bitmap.ts";
import { blank_record, give_record, set_wide, wide, words } from "./heap.ts";
import { Root, Slab } from "./layout.ts";

const PACKETS = 256;

let slab: { record: number; address: number; bytes: Uint8Array } | undefined;

function open_slab(): NonNullable<typeof slab> {
  if (Atomics.load(words, Root.slab) === 0) {
    const [record, address] = [blank_record(), native.allocate(0, PACKETS * Limit.data)];
    if (address === 0) throw new LciError("LCI_LIMIT", "there is no memory for packets");
    set_wide(record + Slab.address, address);
    if (Atomics.compareExchange(words, Root.slab, 0, record) !== 0) {
      native.free(address);
      give_record(record);
    }
  }
  const record = Atomics.load(words, Root.slab);
  const address = wide(record + Slab.address);
  slab = { record, address, bytes: new Uint8Array(adapter().wrap(address, PACKETS * Limit.data)) };
  return slab;
}

/** The address of a packet, or 0 if all are in use. */
export function take_slab_packet(): number {
  const { record, address } = slab ?? open_slab();
  const place = take_place(words, record + Slab.taken, PACKETS);
  return place < 0 ? 0 : address + place * Limit.data;
}

export function give_slab_packet(packet: number): void {
  const { record, address } = slab ?? open_slab();
  give_place(words, record + Slab.taken, (packet - address) / Limit.data);
}

export function view_slab_packet(packet: number, size: number): Uint8Array {
  const { address, bytes } = slab ?? open_slab();
  return bytes.subarray(packet - address, packet - address + size);
}
