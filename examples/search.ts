// Looks for a text whose SHA-256 begins with zero bits. The first find cancels the whole search,
// on all workers, though its tree of tasks would take years.
//   lci run -n 2 -t 2 examples/search.ts --bits 20
import { createHash } from "node:crypto";
import * as lci from "bun-lci";
import { define_task, finish_x, run_tasks, spawn, spawn_x, task_signal } from "bun-lci/tasks";
import { read_flags, require_integer } from "./flags.ts";

const { bits, timeout } = read_flags({ bits: 18, timeout: 60_000 });
require_integer("--bits", bits, 1, 48);
require_integer("--timeout", timeout, 0, 2 ** 31);

const TEXTS_PER_TASK = 1024;

/** Rank 0, thread 0 aborts this, with the text as the reason. */
const found = new AbortController();
const report = define_task("report", (text: string) => found.abort(text));

const search = define_task("search", (first: number, count: number): void => {
  if (count > TEXTS_PER_TASK) {
    spawn(search, first + count / 2, count / 2);
    spawn(search, first, count / 2);
    return;
  }
  for (let n = first; n < first + count; n++) {
    if (n % 256 === 0 && task_signal().aborted) return;
    const text = `bun-lci ${n}`;
    const head = createHash("sha256").update(text).digest().readUIntBE(0, 6);
    if (head < 2 ** (48 - bits)) spawn_x(report, text).rank(0)();
  }
});

lci.g_runtime_init();
await run_tasks(async () => {
  try {
    await finish_x(() => spawn(search, 0, 2 ** 52))
      .signal(found.signal)
      .timeout(timeout)
      .recursive(true)();
  } catch (error) {
    const { code } = error as lci.LciError;
    if (code === "LCI_CANCELLED") console.log(`found "${found.signal.reason}"`);
    else if (code === "LCI_TIMEOUT") console.log(`nothing found in ${timeout} ms`);
    else throw error;
  }
});
lci.g_runtime_fina();
