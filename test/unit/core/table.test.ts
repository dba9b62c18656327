import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import * as heap from "../../../src/core/heap/heap.ts";
import { Root } from "../../../src/core/heap/layout.ts";
import * as tables from "../../../src/core/heap/table.ts";

function take(table, ...key) {
  const place = tables.place_of(table, ...key);
  const record = tables.find(table, ...key);
  if (record !== 0) tables.remove_at(table, place, record);
  return record;
}

const by_number = (a, b) => a - b;

function new_table() {
  const table = heap.blank_record();
  tables.open_table(table);
  return table;
}

function insert(table, key) {
  const record = heap.blank_record();
  tables.set_key(record, ...key);
  tables.insert(table, record);
  return record;
}

beforeAll(heap.open_heap);

test("it is a map of queues, under insertion, taking and removal", () => {
  // Few values, so that keys repeat; 64 apart, so that they share buckets.
  const word = fc.constantFrom(0, 0, 0, 0, 0, 0, 1, -1, 2 ** 31 - 1);
  const step = fc.record({
    kind: fc.constantFrom("insert", "insert", "insert", "take", "remove"),
    key: fc.tuple(word, word, fc.constantFrom(0, 1, 64, 128, 192, -(2 ** 31)), word),
    which: fc.nat(),
  });
  const property = fc.property(fc.array(step, { maxLength: 400, size: "max" }), (steps) => {
    const table = new_table();
    const live = [];
    const oldest = (key) => live.find((entry) => `${entry.key}` === `${key}`);
    for (const { kind, key, which } of steps) {
      const victim = kind === "remove" ? live[which % live.length] : oldest(key);
      if (kind === "insert") live.push({ key, record: insert(table, key) });
      else {
        if (kind === "take") expect(take(table, ...key)).toBe(victim?.record ?? 0);
        else if (victim) tables.remove(table, victim.record);
        if (victim) live.splice(live.indexOf(victim), 1);
      }
      expect(tables.find(table, ...key)).toBe(oldest(key)?.record ?? 0);
      expect(tables.is_empty(table)).toBe(live.length === 0);
    }
    const firsts = new Set(live.map(({ key }) => oldest(key).record));
    expect(tables.firsts(table).sort(by_number)).toEqual([...firsts].sort(by_number));
    for (const { key, record } of live) expect(take(table, ...key)).toBe(record);
    expect(tables.is_empty(table)).toBe(true);
    tables.close_table(table);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test.each([0, 1, 2, 3])("it grows, keeping its queues, where keys differ in word %i", (place) => {
  const table = new_table();
  const keys = Array.from({ length: 5000 }, (_, index) => [5, 5, 5, 5].with(place, index << 8));
  const queues = keys.map((key) => [insert(table, key), insert(table, key)]);
  expect(keys.map((key) => [0, 1].map(() => take(table, ...key)))).toEqual(queues);
  expect(tables.is_empty(table)).toBe(true);
});

test("growing and closing give the buckets back", () => {
  function cycle() {
    const table = new_table();
    const records = Array.from({ length: 2000 }, (_, tag) => insert(table, [0, 0, tag, 0]));
    tables.close_table(table);
    for (const record of [table, ...records]) heap.give_record(record);
  }
  cycle();
  const top = heap.words[Root.top];
  for (let round = 0; round < 5; round++) cycle();
  expect(heap.words[Root.top]).toBe(top);
});
