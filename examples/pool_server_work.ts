// The tasks of pool_server.ts. Each thread of its pool loads this module, and nothing else.
import { define_task, task_signal } from "bun-lci/tasks";

export const count_primes = define_task("count_primes", (limit: number) => {
  let count = 0;
  for (let n = 2; n < limit; n++) {
    // Nobody wants the answer after the time-out, so the worker turns to the next request.
    if (n % 4096 === 0) task_signal().throwIfAborted();
    let divisor = 2;
    while (divisor * divisor <= n && n % divisor !== 0) divisor++;
    if (divisor * divisor > n) count++;
  }
  return count;
});
