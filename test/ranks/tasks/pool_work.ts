// The module of the pools in pool.ts.
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "bun-lci";
import {
  define_actor,
  define_task,
  define_task_x,
  spawn,
  spawn_x,
  task_signal,
} from "bun-lci/tasks";

const place = () => `${lci.get_rank_me()}.${lci.get_thread_me()}`;

export const add = define_task("add", (a, b) => a + b);
export const where = define_task("where", place);
export const nap = define_task("nap", (ms, value) => sleep(ms, value));
export const throws = define_task("throws", () => {
  throw new RangeError("out of range");
});
export const fib = define_task("fib", (n) =>
  n < 2 ? n : spawn(add, spawn(fib, n - 1), spawn(fib, n - 2)),
);
export const bump = define_task("bump", ({ counts }) => {
  Atomics.add(counts, 0, 1);
  return counts;
});
export const pass_on = define_task("pass_on", (box, thread) => spawn_x(bump, box).thread(thread)());
export const bump_later = define_task("bump_later", (box) => void spawn(bump, spawn(nap, 30, box)));
export const until_aborted = define_task("until_aborted", (flags) => {
  Atomics.store(flags, 0, 1);
  while (!task_signal().aborted);
  Atomics.store(flags, 1, 1);
});
export const endless = define_task("endless", () => {
  for (;;);
});
export const crash = define_task("crash", () => process.exit(3));
export const crash_later = define_task("crash_later", () => void spawn(crash, sleep(20)));
export const crash_often = define_task_x("crash_often", (counts, times) => {
  if (Atomics.add(counts, 0, 1) < times) process.exit(3);
  return "survived";
}).retryable(1)();
export const Counter = define_actor(
  "Counter",
  class {
    count = 0;
    add(amount) {
      this.count += amount;
      return this.count;
    }
  },
);
