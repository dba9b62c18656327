import fc from "fast-check";
import { expect, test } from "vitest";
import { Fifo } from "../../../src/core/base/fifo.ts";

test("a queue keeps its order while it wraps, grows and shrinks", () => {
  const burst = fc.oneof(fc.integer({ min: -40, max: 40 }), fc.constantFrom(9000, -20_000));
  const property = fc.property(fc.array(burst), (bursts) => {
    const queue = new Fifo();
    let [pushed, shifted] = [0, 0];
    for (const count of bursts) {
      for (let left = count; left > 0; left--) queue.push(pushed++);
      for (let left = count; left < 0 && shifted < pushed; left++)
        if (queue.shift() !== shifted++) expect.unreachable(`item ${shifted - 1} is out of order`);
      expect(queue.length).toBe(pushed - shifted);
      expect(queue.peek()).toBe(shifted < pushed ? shifted : undefined);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});
