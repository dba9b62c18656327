const FIRST_LENGTH = 16;
const KEPT_LENGTH = 4096;

/** A queue in a ring, so that pushing and shifting make no garbage. */
export class Fifo<T> {
  length = 0;
  private items: (T | undefined)[] = new Array(FIRST_LENGTH).fill(undefined);
  private first = 0;

  push(item: T): void {
    if (this.length === this.items.length) this.resize(this.length * 2);
    this.items[(this.first + this.length++) & (this.items.length - 1)] = item;
  }

  /** The queue must not be empty. */
  shift(): T {
    const item = this.items[this.first] as T;
    this.items[this.first] = undefined;
    this.first = (this.first + 1) & (this.items.length - 1);
    if (--this.length === 0 && this.items.length > KEPT_LENGTH) this.resize(FIRST_LENGTH);
    return item;
  }

  private resize(length: number): void {
    const items = new Array(length).fill(undefined);
    for (let i = 0; i < this.length; i++) {
      items[i] = this.items[(this.first + i) & (this.items.length - 1)];
    }
    this.items = items;
    this.first = 0;
  }
}
