// The shape of a graph file: sections, their items, and each item's keys.
import { type Line, quote } from "./graph_lines.ts";

/** An item's first line, and its other lines by key. */
export class Item {
  readonly head: Line;
  readonly fields = new Map<string, Line>();

  constructor(head: Line) {
    this.head = head;
  }

  field(key: string): Line {
    const line = this.fields.get(key);
    if (line !== undefined) return line;
    throw this.head.error(`this ${this.head.key} lacks a key; expected a line "${key}: ..."`);
  }
}

export interface Section {
  name: string;
  /** The word that begins an item, and the keys that may follow it. */
  items: Record<string, readonly string[]>;
  most: number;
  needs_one?: boolean;
}

function unexpected_key(line: Line, expected: string[]): Error {
  const is_end = line.key === "" && line.value === undefined;
  const found = is_end ? "the file ends here" : `unknown or misplaced key ${quote(line.key)}`;
  return line.error(`${found}; expected ${expected.join(", ")}`);
}

/** The items of each section. Sections come in the order given, and none may be missing. */
export function split_sections(lines: Line[], sections: Section[]): Item[][] {
  let at = 0;
  let possible: string[] = [];
  const found = sections.map(({ name, items: kinds, most, needs_one }) => {
    const header = lines[at++];
    if (header.key !== name || header.value) throw unexpected_key(header, [...possible, name]);
    const items: Item[] = [];
    let keys: readonly string[] = [];
    for (let line = lines[at]; ; line = lines[++at]) {
      const item = items[items.length - 1];
      if (Object.hasOwn(kinds, line.key)) {
        line.limit(items.push(new Item(line)), most, `items under ${name}`);
        keys = kinds[line.key];
      } else if (keys.includes(line.key)) {
        const earlier = item.fields.get(line.key);
        if (earlier !== undefined && item.head.key !== "Defaults")
          throw line.error(`${line.key} is also on line ${earlier.number}; expected it once`);
        item.fields.set(line.key, line);
      } else break;
    }
    possible = [...keys, ...Object.keys(kinds)];
    if (needs_one && items.length === 0) throw unexpected_key(lines[at], possible);
    return items;
  });
  if (at < lines.length - 1) throw unexpected_key(lines[at], possible);
  return found;
}

/** Things that have a name or an id, which must be their own. */
export class Declared<Key extends string | number, Value> {
  readonly values = new Map<Key, Value>();
  readonly #lines = new Map<Key, Line>();
  readonly #what: string;

  constructor(what: string) {
    this.#what = what;
  }

  add(line: Line, key: Key, value: Value): void {
    const earlier = this.#lines.get(key);
    if (earlier !== undefined) {
      const twice = `${this.#what} ${key} is also on line ${earlier.number}`;
      throw line.error(`${twice}; expected each ${this.#what} once`);
    }
    this.#lines.set(key, line);
    this.values.set(key, value);
  }

  get(line: Line, key: Key): Value {
    const value = this.values.get(key);
    if (value !== undefined) return value;
    const known = [...this.values.keys()];
    const some = `${known.slice(0, 8).join(", ")}${known.length > 8 ? ", ..." : ""}`;
    const expected = known.length === 0 ? "one that is declared above" : some;
    throw line.error(`unknown ${this.#what} ${quote(String(key))}; expected ${expected}`);
  }
}
