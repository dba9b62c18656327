// The messages that have landed in one receive buffer. Their tag names the inbox and the offset.
import * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import { listen, Rcomp } from "./control.ts";
import type { Path, PathMessage } from "./path.ts";

const SLOTS = 2 ** 20;
/** An announcement for it says nothing. */
export const NO_SLOT = SLOTS;
const MAX_UNRECEIVED = 2 ** 20;

export function tag_for(slot: number, offset: number): number {
  return offset * SLOTS + slot;
}

const inbox_table = per_runtime(() => {
  const inboxes = new Map<number, Inbox>();
  let latest: Inbox | undefined;
  function arrive(tag: number, size: number): void {
    const slot = tag & (SLOTS - 1);
    if (latest === undefined || latest.slot !== slot) latest = inboxes.get(slot);
    latest?.add(size, tag === slot ? 0 : (tag - slot) / SLOTS);
  }
  listen(Rcomp.message, (status: lci.Status) => arrive(status.tag as number, status.size));
  listen(Rcomp.pointer, ({ tag, buffer }) => {
    const size = buffer as Uint8Array;
    arrive(tag as number, (size[0] | (size[1] << 8) | (size[2] << 16) | (size[3] << 24)) >>> 0);
  });
  listen(Rcomp.announce, ({ tag }) => inboxes.get(tag as number)?.expect());
  return { inboxes, last_slot: 0 };
});

export class Inbox {
  /** -1 once it is closed. */
  slot: number;
  /** Whether a large message has been announced, and is still on its way. */
  is_arriving = false;
  readonly #path: Path;
  readonly #capacity: number;
  readonly #inbox_table = inbox_table();
  readonly #messages = new lci.idiom.Deque<PathMessage>();

  constructor(path: Path, capacity: number) {
    const here = this.#inbox_table;
    // Slots go round, so that no late message of a broken path can reach a later one.
    do here.last_slot = (here.last_slot + 1) % SLOTS;
    while (here.inboxes.has(here.last_slot));
    this.slot = here.last_slot;
    this.#path = path;
    this.#capacity = capacity;
    here.inboxes.set(this.slot, this);
  }

  get count(): number {
    return this.#messages.length;
  }

  expect(): void {
    this.is_arriving = true;
    this.#path._notifier?.notify();
  }

  add(size: number, offset: number): void {
    if (size + offset > this.#capacity || this.count >= MAX_UNRECEIVED) {
      this.#refuse(size, offset);
      return;
    }
    this.#messages.push({ size, offset });
    this.is_arriving = false;
    this.#path._notifier?.notify();
  }

  take(): PathMessage {
    return this.#messages.shift();
  }

  put_back(message: PathMessage): void {
    this.#messages.unshift(message);
  }

  close(): void {
    this.#inbox_table.inboxes.delete(this.slot);
    this.slot = -1;
  }

  #refuse(size: number, offset: number): void {
    this.close();
    if (this.count >= MAX_UNRECEIVED)
      this.#path._break("LCI_LIMIT", `${this.count} messages wait in one buffer; receive sooner`);
    else this.#path._break("LCI_OUT_OF_BOUNDS", `${size} bytes at ${offset} came for a buffer`);
  }
}
