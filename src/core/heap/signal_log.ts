// The shared completion objects that were signalled last, in a ring that all threads write. A thread
// that awaits many reads this in place of looking at each. It exists only once a thread does.
import { give_block, see_heap, take_block, words } from "./heap.ts";
import { RECORD_WORDS, Root } from "./layout.ts";

const ENTRIES = 4096;
/** The count of all entries so far lies before them. */
const FIRST_ENTRY = RECORD_WORDS;
const BLOCK_WORDS = 2 * ENTRIES;
/** The low bits of a record's index are free to tell an entry from that of the lap before. */
const LAP_BITS = RECORD_WORDS - 1;

const place_of = (log: number, index: number) => log + FIRST_ENTRY + (index & (ENTRIES - 1));
const lap_of = (index: number) => ((index >>> 0) / ENTRIES + 1) & LAP_BITS;

/** Call after the status is in the completion object. */
export function log_signal(comp: number): void {
  const log = Atomics.load(words, Root.signal_log);
  if (log === 0) return;
  see_heap();
  const index = Atomics.add(words, log, 1);
  Atomics.store(words, place_of(log, index), comp | lap_of(index));
}

function open_log(): number {
  if (Atomics.load(words, Root.signal_log) === 0) {
    const block = take_block(BLOCK_WORDS);
    if (Atomics.compareExchange(words, Root.signal_log, 0, block) !== 0)
      give_block(block, BLOCK_WORDS);
  }
  const log = Atomics.load(words, Root.signal_log);
  see_heap();
  return log;
}

let next: number | undefined;

/** The records signalled since this thread's last call. Null if it cannot tell: then look at all. */
export function read_signals(): number[] | null {
  const log = open_log();
  const [first, end] = [next, Atomics.load(words, log)];
  next = end;
  if (first === undefined || (end - first) >>> 0 > ENTRIES) return null;
  const records = [];
  for (let index = first; index !== end; index = (index + 1) | 0) {
    const entry = Atomics.load(words, place_of(log, index));
    if ((entry & LAP_BITS) !== lap_of(index)) return null;
    records.push(entry & ~LAP_BITS);
  }
  return records;
}
