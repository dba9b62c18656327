const FIRST_LENGTH = 16;
const KEPT_LENGTH = 4096;

/** A double-ended queue in a ring, so that adding and taking make no garbage. */
export class Deque<T> {
  /** How many items it holds. */
  length = 0;
  private items: (T | undefined)[] = new Array(FIRST_LENGTH).fill(undefined);
  private first = 0;
  private mask = FIRST_LENGTH - 1;

  /** Adds at the back. */
  push(item: T): void {
    if (this.length > this.mask) this.resize(this.length * 2);
    this.items[(this.first + this.length++) & this.mask] = item;
  }

  /** Adds at the front. */
  unshift(item: T): void {
    if (this.length > this.mask) this.resize(this.length * 2);
    this.first = (this.first - 1) & this.mask;
    this.items[this.first] = item;
    this.length++;
  }

  /** Takes from the back. The queue must not be empty. */
  pop(): T {
    const last = (this.first + --this.length) & this.mask;
    const item = this.items[last] as T;
    this.items[last] = undefined;
    return item;
  }

  /** The item at the front, or `undefined` if there is none. */
  peek(): T | undefined {
    return this.items[this.first];
  }

  /** Takes from the front. The queue must not be empty. */
  shift(): T {
    const item = this.items[this.first] as T;
    this.items[this.first] = undefined;
    this.first = (this.first + 1) & this.mask;
    if (--this.length === 0 && this.mask > KEPT_LENGTH) this.resize(FIRST_LENGTH);
    return item;
  }

  private resize(length: number): void {
    const items = new Array(length).fill(undefined);
    for (let i = 0; i < this.length; i++) {
      items[i] = this.items[(this.first + i) & this.mask];
    }
    this.items = items;
    this.first = 0;
    this.mask = length - 1;
  }
}
