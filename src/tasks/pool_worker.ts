// What a thread of a pool runs.
import { workerData } from "node:worker_threads";
import * as lci from "../index.ts";
import type { Hello } from "./messages.ts";
import { pack_thrown } from "./packed_value.ts";
import type { Assignment } from "./pool_threads.ts";
import { latest } from "./spawning.ts";
import { defined } from "./task.ts";
import { ThreadLinks } from "./thread_links.ts";
import { Worker } from "./worker.ts";

async function load(module: string): Promise<Hello> {
  try {
    await import(module);
    return { tasks: [...defined.values()].map((task) => [task.name, task._max_retries]) };
  } catch (error) {
    return { tasks: [], failure: pack_thrown(error) };
  }
}

async function serve({ module, thread, links, ...pool }: Assignment): Promise<void> {
  lci.g_runtime_init_x().thread(thread)();
  const hello = await load(module);
  const worker = new Worker({ ...pool, links: new ThreadLinks(links) });
  Object.assign(latest, { worker, is_running: true });
  // The pool's owner reports why a run has failed.
  await worker.work(() => {}, hello).catch(() => {});
  lci.g_runtime_fina();
  // The module's timers and sockets must not keep the thread.
  process.exit(0);
}

serve(workerData);
