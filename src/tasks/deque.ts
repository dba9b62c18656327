/** A double-ended queue, in a ring whose size is a power of two. */
export class Deque<T> {
  length = 0;
  #slots = new Array<T | undefined>(16).fill(undefined);
  #front = 0;

  push_front(item: T): void {
    this.#make_room();
    this.#front = this.#slot(-1);
    this.#slots[this.#front] = item;
    this.length++;
  }

  push_back(item: T): void {
    this.#make_room();
    this.#slots[this.#slot(this.length++)] = item;
  }

  first(): T | undefined {
    return this.#slots[this.#front];
  }

  /** The queue must not be empty. */
  pop_front(): T {
    const item = this.#take(this.#front);
    this.#front = this.#slot(1);
    return item;
  }

  /** The queue must not be empty. */
  pop_back(): T {
    return this.#take(this.#slot(this.length - 1));
  }

  #slot(index: number): number {
    return (this.#front + index) & (this.#slots.length - 1);
  }

  #take(slot: number): T {
    const item = this.#slots[slot] as T;
    this.#slots[slot] = undefined;
    this.length--;
    return item;
  }

  #make_room(): void {
    if (this.length < this.#slots.length) return;
    const slots = new Array<T | undefined>(2 * this.length).fill(undefined);
    for (let index = 0; index < this.length; index++) slots[index] = this.#slots[this.#slot(index)];
    this.#slots = slots;
    this.#front = 0;
  }
}
