// First fit. The same calls give the same offsets on every rank, which makes the heap symmetric.

/** A cache line, so that no two arrays share one. */
export const ALIGNMENT = 64;

export interface Block {
  readonly start: number;
  /** What was asked for. The block takes up a whole number of lines, and at least one. */
  readonly size: number;
  is_freed: boolean;
}

function span_of(size: number): number {
  return Math.max(Math.ceil(size / ALIGNMENT), 1) * ALIGNMENT;
}

export class Allocator {
  readonly size: number;
  used = 0;
  /** In the order of their starts. */
  readonly #blocks: Block[] = [];

  constructor(size: number) {
    this.size = size;
  }

  /** Where a block of this size would start, or -1. */
  find(size: number): number {
    const span = span_of(size);
    for (const [start, end] of this.#gaps()) if (end - start >= span) return start;
    return -1;
  }

  /** `start` is what `find` gave. */
  take(start: number, size: number): Block {
    const block = { start, size, is_freed: false };
    this.#blocks.splice(this.#count_up_to(start), 0, block);
    this.used += span_of(size);
    return block;
  }

  give(block: Block): void {
    this.#blocks.splice(this.#count_up_to(block.start) - 1, 1);
    this.used -= span_of(block.size);
    block.is_freed = true;
  }

  /** The block that holds all of these bytes. */
  holding(start: number, size: number): Block | undefined {
    const block = this.#blocks[this.#count_up_to(start) - 1];
    return block && start + size <= block.start + block.size ? block : undefined;
  }

  largest_gap(): number {
    let largest = 0;
    for (const [start, end] of this.#gaps()) largest = Math.max(largest, end - start);
    return largest;
  }

  *#gaps(): Generator<[start: number, end: number]> {
    let start = 0;
    for (const block of this.#blocks) {
      if (block.start > start) yield [start, block.start];
      start = block.start + span_of(block.size);
    }
    yield [start, this.size];
  }

  #count_up_to(offset: number): number {
    let [low, high] = [0, this.#blocks.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#blocks[middle].start <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
