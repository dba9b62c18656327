/** An item's place in a {@link List}. */
export interface ListNode<T> {
  readonly item: T;
  before: ListNode<T> | null;
  after: ListNode<T> | null;
  list: List<T> | null;
}

/** A queue that an item can leave at any point, in constant time. */
export class List<T> {
  size = 0;
  #first: ListNode<T> | null = null;
  #last: ListNode<T> | null = null;

  get first(): T | undefined {
    return this.#first?.item;
  }

  push(item: T): ListNode<T> {
    const place = { item, before: this.#last, after: null, list: this };
    if (this.#last === null) this.#first = place;
    else this.#last.after = place;
    this.#last = place;
    this.size++;
    return place;
  }

  shift(): T | undefined {
    const place = this.#first;
    if (place !== null) this.remove(place);
    return place?.item;
  }

  /** Does nothing if the item has left already. */
  remove(place: ListNode<T>): void {
    if (place.list !== this) return;
    const { before, after } = place;
    if (before === null) this.#first = after;
    else before.after = after;
    if (after === null) this.#last = before;
    else after.before = before;
    place.before = place.after = place.list = null;
    this.size--;
  }

  /** The items as they are now, oldest first. */
  to_array(): T[] {
    const items = [];
    for (let place = this.#first; place !== null; place = place.after) items.push(place.item);
    return items;
  }
}
