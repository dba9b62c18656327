/** An item's place in a {@link Line}. */
export interface Place<T> {
  readonly item: T;
  before: Place<T> | null;
  after: Place<T> | null;
  line: Line<T> | null;
}

/** A queue that an item can leave at any point, in constant time. */
export class Line<T> {
  size = 0;
  #first: Place<T> | null = null;
  #last: Place<T> | null = null;

  get first(): T | undefined {
    return this.#first?.item;
  }

  push(item: T): Place<T> {
    const place = { item, before: this.#last, after: null, line: this };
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
  remove(place: Place<T>): void {
    if (place.line !== this) return;
    const { before, after } = place;
    if (before === null) this.#first = after;
    else before.after = after;
    if (after === null) this.#last = before;
    else after.before = before;
    place.before = place.after = place.line = null;
    this.size--;
  }

  /** The items as they are now, oldest first. */
  list(): T[] {
    const items = [];
    for (let place = this.#first; place !== null; place = place.after) items.push(place.item);
    return items;
  }
}
