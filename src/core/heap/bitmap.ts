// Places that threads take and give back without a lock: one bit for each.

/** Takes the lowest free place of `count`, whose bits begin at the word `first`; or gives -1. */
export function take_place(bits: Int32Array, first: number, count: number): number {
  for (let word = 0; 32 * word < count; word++) {
    for (let taken = Atomics.load(bits, first + word); taken !== -1; ) {
      const lowest = ~taken & (taken + 1);
      const place = 32 * word + 31 - Math.clz32(lowest);
      if (place >= count) return -1;
      taken = Atomics.or(bits, first + word, lowest);
      if ((taken & lowest) === 0) return place;
    }
  }
  return -1;
}

export function give_place(bits: Int32Array, first: number, place: number): void {
  Atomics.and(bits, first + (place >> 5), ~(1 << place));
}
