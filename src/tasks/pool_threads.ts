// The threads of pools, and the runtime under them. Thread 0 of each rank starts its rank's
// threads; on all ranks but 0, it does so on the orders of rank 0.
import { isMainThread, type Worker as Thread } from "node:worker_threads";
import * as lci from "../index.ts";
import { has_code } from "../layer/errors.ts";
import { channel, LAST_CHANNEL, type PoolChannel } from "./messenger.ts";
import { type Link, ThreadLinks } from "./thread_links.ts";

/** How long a thread has to finalise before it is terminated. */
const END_TIMEOUT_MS = 2000;

/** All that a pool's thread needs to know. */
export interface Assignment extends Omit<PoolChannel, "links"> {
  module: string;
  thread: number;
  links?: Link[];
}

type Order = { start: Assignment } | { end: number; at_once: boolean };

/** The threads that one pool has in this process. */
export class PoolThreads {
  readonly links = new ThreadLinks();
  readonly #ends = new Map<Thread, Promise<void>>();

  start(assignment: Assignment, on_exit?: (error: unknown) => void): void {
    const links = this.links.add(assignment.thread);
    const thread = lci.idiom.start_worker(import.meta.url, "pool_worker", {
      workerData: { ...assignment, links },
      transferList: links.map(([, port]) => port),
    });
    let failure: unknown;
    thread.on("error", (error) => {
      failure = error;
      console.error("lci: a thread of a task pool has crashed:", error);
    });
    const end = new Promise<void>((resolve) =>
      thread.once("exit", () => {
        this.#ends.delete(thread);
        on_exit?.(failure);
        resolve();
      }),
    );
    this.#ends.set(thread, end);
    thread.unref();
  }

  async end(at_once: boolean): Promise<void> {
    const terminate = () => {
      for (const thread of this.#ends.keys()) thread.terminate();
    };
    const timer = setTimeout(terminate, at_once ? 0 : END_TIMEOUT_MS);
    for (const thread of this.#ends.keys()) thread.ref();
    await Promise.all(this.#ends.values());
    clearTimeout(timer);
    this.links.close();
  }
}

export function send_order(rank: number, order: Order): void {
  channel(LAST_CHANNEL).post.rank(rank).remote_thread(0).buffer(lci.pack_value(order))();
}

/** Initialises unless the program has, and then finalises when the process ends. */
export function ensure_runtime(): void {
  if (has_runtime()) return;
  lci.g_runtime_init();
  if (isMainThread)
    process.once("exit", (code) => code === 0 && has_runtime() && lci.g_runtime_fina());
}

function has_runtime(): boolean {
  try {
    lci.get_default_device();
    return true;
  } catch (error) {
    if (has_code(error, "LCI_FREED")) return false;
    throw error;
  }
}

/** For all of the launcher's threads but the pool's owner. It ends this thread. */
export async function serve_pools(): Promise<never> {
  // Any other thread has nothing to do, and by waiting it would keep its process from ending.
  if (lci.get_thread_me() === 0) await follow_orders();
  lci.g_runtime_fina();
  process.exit(0);
}

/** Until rank 0 finalises. */
async function follow_orders(): Promise<void> {
  const { inbox } = channel(LAST_CHANNEL);
  const pools = new Map<number, PoolThreads>();
  const leave = () => inbox.signal(lci.idiom.make_status({ user_context: "leave" }));
  lci.idiom.watch_peer(0, 0, leave, leave);
  for (;;) {
    const status = await lci.cq_pop_x(inbox).promise();
    if (status.user_context === "leave") break;
    const order = lci.unpack_value(status.buffer as Uint8Array) as Order;
    if ("start" in order) {
      const threads = pools.get(order.start.serial) ?? new PoolThreads();
      pools.set(order.start.serial, threads);
      threads.start(order.start);
    } else {
      pools.get(order.end)?.end(order.at_once);
      pools.delete(order.end);
    }
  }
  await Promise.all([...pools.values()].map((threads) => threads.end(false)));
}
