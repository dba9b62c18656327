import fc from "fast-check";
import { beforeAll, expect, test } from "vitest";
import * as heap from "../../../src/core/heap/heap.ts";
import { Op, RECORD_WORDS, Root } from "../../../src/core/heap/layout.ts";
import { expect_assertion, in_thread } from "./kit.ts";

const words_of = (start, length) => heap.words.subarray(start, start + length);
const is_zero = (start, length) => words_of(start, length).every((word) => word === 0);
const top = () => heap.words[Root.top];
const take_records = (count) => Array.from({ length: count }, () => heap.blank_record());

beforeAll(heap.open_heap);

test("records and blocks are blank when taken, and never overlap", () => {
  const step = fc.record({
    gives: fc.boolean(),
    which: fc.nat(),
    records: fc.constantFrom(0, 0, 0, 1, 2, 16),
  });
  const property = fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
    const live = [];
    const give = ({ start, length, mark, is_block }) => {
      expect(words_of(start, length).every((word) => word === mark)).toBe(true);
      if (is_block) heap.give_block(start, length);
      else heap.give_record(start);
    };
    for (const [index, { gives, which, records }] of steps.entries()) {
      if (gives && live.length > 0) {
        give(live.splice(which % live.length, 1)[0]);
        continue;
      }
      const length = (records || 1) * RECORD_WORDS;
      const start = records > 0 ? heap.take_block(length) : heap.blank_record();
      expect([heap.is_record(start), is_zero(start, length)]).toEqual([true, true]);
      words_of(start, length).fill(index + 1);
      live.push({ start, length, mark: index + 1, is_block: records > 0 });
    }
    live.forEach(give);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("an operation's record is cleared, but keeps its generation", () => {
  const record = heap.blank_record();
  words_of(record, RECORD_WORDS).fill(7);
  heap.give_record(record);
  expect(heap.blank_op()).toBe(record);
  expect(heap.words[record + Op.generation]).toBe(7);
  expect(is_zero(record + Op.owner, Op.inline - Op.owner)).toBe(true);
});

test("a wide field holds 53 bits, and spares its neighbours", () => {
  const record = heap.blank_record();
  heap.set_wide(record + 2, 2 ** 53 - 1);
  expect(heap.wide(record + 2)).toBe(2 ** 53 - 1);
  expect([is_zero(record, 2), is_zero(record + 4, RECORD_WORDS - 4)]).toEqual([true, true]);
});

test("a number from outside is no record unless it starts one below the top", () => {
  const wrong = [0, -RECORD_WORDS, RECORD_WORDS + 1, top(), 2 ** 31 - RECORD_WORDS, Number.NaN];
  expect(wrong.filter(heap.is_record)).toEqual([]);
  expect(heap.is_record(top() - RECORD_WORDS)).toBe(true);
});

test("what is given back is used again, so the heap does not grow", () => {
  const cycle = () => {
    for (const record of take_records(10_000)) heap.give_record(record);
    heap.give_block(heap.take_block(4096), 4096);
  };
  cycle();
  const before = top();
  for (let round = 0; round < 10; round++) cycle();
  expect(top()).toBe(before);
});

test("the views follow the heap when it grows, here or in another thread", async () => {
  const record = heap.blank_record();
  heap.set_wide(record, 0.5);
  const length = 2 ** Math.ceil(Math.log2(heap.words.length));
  expect(heap.take_block(length) + length).toBeLessThanOrEqual(heap.words.length);

  const last = await in_thread("grow", 4 * length);
  expect(heap.is_record(last)).toBe(false);
  heap.see_heap();
  expect([heap.words[last], heap.wide(record)]).toEqual([42, 0.5]);
});

test.each([
  ["only frees", "give", 10_000, 8000],
  ["leaves", "give_and_leave", 100, 100],
])("a thread that %s passes its records on", async (_, task, count, least) => {
  // This thread's own spare records would come first.
  for (const before = top(); top() === before; ) heap.blank_record();
  const given = take_records(count);
  await in_thread(task, given);
  const taken = new Set(take_records(count + 64));
  expect(given.filter((record) => taken.has(record)).length).toBeGreaterThanOrEqual(least);
});

test("a block that cannot fit is an error, after which the heap works", () => {
  expect(() => heap.take_block(2 ** 29)).toThrow(expect.objectContaining({ code: "LCI_LIMIT" }));
  expect(heap.is_record(heap.take_block(RECORD_WORDS))).toBe(true);
});

test("freeing a record twice is caught", () =>
  expect_assertion("free_twice", "a record is freed once"));
