import fc from "fast-check";
import { expect, test } from "vitest";
import { idiom } from "../../src/index.ts";

test("a deque does what an array does, as it grows and wraps round", () => {
  const methods = fc.constantFrom("push", "push", "unshift", "unshift", "pop", "shift");
  const property = fc.property(fc.array(methods, { minLength: 100, maxLength: 300 }), (calls) => {
    const [deque, model] = [new idiom.Deque(), []];
    for (const [item, method] of calls.entries()) {
      if (method === "push" || method === "unshift")
        for (const queue of [deque, model]) queue[method](item);
      else if (model.length > 0) expect(deque[method]()).toBe(model[method]());
      expect([deque.length, deque.peek()]).toEqual([model.length, model[0]]);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test("it keeps its order when it grows large, and shrinks again", () => {
  const burst = fc.oneof(fc.integer({ min: -40, max: 40 }), fc.constantFrom(9000, -20_000));
  const property = fc.property(fc.array(burst), (bursts) => {
    const queue = new idiom.Deque();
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
