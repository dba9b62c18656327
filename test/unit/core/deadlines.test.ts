import fc from "fast-check";
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import * as clock from "../../../src/bootstrap/clock.ts";
import * as deadlines from "../../../src/core/base/deadlines.ts";
import { Failure } from "../../../src/core/base/failure.ts";

const { arm, expire_deadlines, next_deadline } = deadlines;
let now = 0;

beforeEach(() => {
  now = 0;
  vi.spyOn(clock, "clock_ms").mockImplementation(() => now);
});

afterEach(() => {
  vi.restoreAllMocks();
  expect(next_deadline()).toBe(Infinity);
});

test("they expire once, earliest first, unless they are disarmed", () => {
  const step = fc.record({
    kind: fc.constantFrom("arm", "arm", "arm", "arm", "disarm", "disarm", "pass"),
    amount: fc.nat(200),
  });
  const property = fc.property(fc.array(step, { maxLength: 150, size: "max" }), (steps) => {
    const [all, armed, fired] = [[], new Set(), []];
    const times = () => [...armed].map(({ at }) => at).sort((a, b) => a - b);
    function pass(ms) {
      now += ms;
      const due = times().filter((at) => at <= now);
      expect(expire_deadlines(now)).toBe(due.length > 0);
      expect(fired.splice(0)).toEqual(due);
    }
    for (const { kind, amount } of steps) {
      if (kind === "pass") pass(amount >> 3);
      else if (kind === "arm") {
        const deadline = { at: now + amount };
        deadline.disarm = arm({ timeout: amount }, (failure) => {
          expect([failure, armed.delete(deadline)]).toEqual([Failure.timeout, true]);
          fired.push(deadline.at);
        });
        armed.add(deadline);
        all.push(deadline);
      } else if (all.length > 0) {
        // It may have expired, or been disarmed before.
        const deadline = all[amount % all.length];
        deadline.disarm();
        armed.delete(deadline);
      }
      expect(next_deadline()).toBe(times()[0] ?? Infinity);
    }
    pass(200);
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

test("a time-out of 0 is a limit and is due at once; an infinite one is never due", () => {
  const [soon, never] = [vi.fn(), vi.fn()];
  expect([{}, { timeout: 0 }].map(deadlines.has_limits)).toEqual([false, true]);
  arm({ timeout: 0 }, soon);
  arm({ timeout: Infinity }, never);
  expire_deadlines(now);
  expect(soon).toHaveBeenCalledOnce();
  expire_deadlines(Number.MAX_VALUE);
  expect(never).not.toHaveBeenCalled();
});

test("of a signal and a time-out, only the first counts", () => {
  const [controller, seen] = [new AbortController(), []];
  for (const timeout of [5, 50])
    arm({ timeout, signal: controller.signal }, (failure) => seen.push([timeout, failure]));
  expire_deadlines(10);
  controller.abort();
  expect(expire_deadlines(100)).toBe(false);
  expect(seen).toEqual([
    [5, Failure.timeout],
    [50, Failure.cancelled],
  ]);
});

test("one listener serves all operations of a signal", () => {
  const [controller, expired] = [new AbortController(), vi.fn()];
  const listen = vi.spyOn(controller.signal, "addEventListener");
  const disarms = Array.from({ length: 1000 }, () => arm({ signal: controller.signal }, expired));
  disarms[7]();
  controller.abort();
  expect([listen.mock.calls.length, expired.mock.calls.length]).toEqual([1, 999]);
});

test.each(["time-out", "signal"])("what expires by its %s may disarm and arm others", (cause) => {
  const [controller, seen] = [new AbortController(), []];
  arm({ timeout: 1, signal: controller.signal }, () => {
    seen.push("first");
    disarm_second();
    arm({ timeout: 3 }, () => seen.push("new"));
  });
  const disarm_second = arm({ timeout: 2, signal: controller.signal }, () => seen.push("second"));
  if (cause === "signal") controller.abort();
  expire_deadlines(10);
  expect(seen).toEqual(["first", "new"]);
});
