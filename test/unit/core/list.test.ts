import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import * as heap from "../../../src/core/heap/heap.ts";
import { Link } from "../../../src/core/heap/layout.ts";
import * as list from "../../../src/core/heap/list.ts";
import { expect_assertion, in_thread } from "./kit.ts";

const CHANGES = { append: list.append, prepend: list.prepend, unlink: list.unlink };
const take_records = (count) => Array.from({ length: count }, () => heap.blank_record());

beforeAll(heap.open_heap);

describe("a list", () => {
  test("keeps the order of an array, while records move between two", () => {
    const step = fc.record({
      kind: fc.constantFrom("append", "append", "prepend", "unlink", "unlink", "unlink_all"),
      side: fc.nat(1),
      which: fc.nat(),
    });
    const property = fc.property(fc.array(step, { maxLength: 80, size: "max" }), (steps) => {
      const [heads, ...loose] = take_records(7);
      const models = [[], []];
      for (const { kind, side, which } of steps) {
        const [head, model] = [heads + side, models[side]];
        const from = kind === "unlink" ? model : loose;
        if (kind === "unlink_all") {
          expect(list.unlink_all(head)).toEqual(model);
          loose.push(...model.splice(0));
        } else if (from.length > 0) {
          const [record] = from.splice(which % from.length, 1);
          CHANGES[kind](head, record);
          if (kind === "prepend") model.unshift(record);
          else (kind === "append" ? model : loose).push(record);
        }
        expect([list.listed(heads), list.listed(heads + 1)]).toEqual(models);
        expect(model.map((record) => list.after(head, record))).toEqual(
          model.map((_, at) => model[at + 1] ?? 0),
        );
      }
    });
    fc.assert(property, { seed: 1, numRuns: 100 });
  });

  test.each([
    ["list_twice", "a record is in one list at a time"],
    ["unlink_twice", "only a listed record is unlinked"],
  ])("catches %s", expect_assertion);
});

describe("a stack without a lock", () => {
  function take_all(top, seal) {
    const records = [];
    for (let at = list.take_all(top, seal); at !== 0; at = heap.words[at + Link.next])
      records.push(at);
    return records;
  }

  test("gives the oldest first, and refuses more once it is sealed", () => {
    const [top, late, ...records] = take_records(5);
    for (const seal of [false, true]) {
      expect(take_all(top)).toEqual([]);
      for (const record of records) expect(list.push(top, record)).toBe(true);
      expect(take_all(top, seal)).toEqual(records);
    }
    expect(list.push(top, late)).toBe(false);
    expect(take_all(top, true)).toEqual([]);
  });

  test("loses nothing that threads push while it is emptied, and keeps each one's order", async () => {
    const top = heap.blank_record();
    const shares = [0, 1].map(() => take_records(50_000));
    const gate = new Int32Array(new SharedArrayBuffer(8));
    const pushed = shares.map((records) => in_thread("push", gate, 2, top, records));
    const taken = [];
    const emptying = setInterval(() => taken.push(take_all(top)));
    const results = await Promise.all(pushed).finally(() => clearInterval(emptying));
    expect(results).toEqual([true, true]);
    const all = [...taken, take_all(top)].flat();
    expect(all).toHaveLength(100_000);
    for (const records of shares) {
      const own = new Set(records);
      expect(all.filter((record) => own.has(record)).join()).toBe(records.join());
    }
  });
});
