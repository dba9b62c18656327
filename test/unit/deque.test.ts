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
