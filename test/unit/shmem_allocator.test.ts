import fc from "fast-check";
import { expect, test } from "vitest";
import { ALIGNMENT, Allocator } from "../../src/shmem/allocator.ts";

test("blocks never overlap, and one is refused only if no gap holds it", () => {
  const LINES = 32;
  const actions = fc.array(fc.tuple(fc.boolean(), fc.nat(8 * ALIGNMENT)), { maxLength: 60 });
  const property = fc.property(actions, (steps) => {
    const allocator = new Allocator(LINES * ALIGNMENT);
    const lines = Array(LINES).fill(".");
    const lines_of = (size) => Math.ceil(size / ALIGNMENT) || 1;
    const paint = ({ start, size }, mark) =>
      lines.fill(mark, start / ALIGNMENT, start / ALIGNMENT + lines_of(size));
    const live = [];
    for (const [frees, size] of steps) {
      if (frees && live.length > 0) {
        const [block] = live.splice(size % live.length, 1);
        allocator.give(block);
        paint(block, ".");
      } else {
        const line = lines.join("").indexOf(".".repeat(lines_of(size)));
        expect(allocator.find(size)).toBe(line < 0 ? -1 : line * ALIGNMENT);
        if (line >= 0) paint(live[live.push(allocator.take(line * ALIGNMENT, size)) - 1], "x");
      }
      expect(allocator.used).toBe(lines.filter((mark) => mark === "x").length * ALIGNMENT);
    }
    for (const block of live) expect(allocator.holding(block.start, block.size)).toBe(block);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});
