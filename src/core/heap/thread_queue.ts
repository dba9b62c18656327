import { words } from "./heap.ts";
import type { OpRef, ThreadRef } from "./layout.ts";
import { Op, ThreadRecord } from "./layout.ts";
import { push } from "./list.ts";
import { is_alive, wake } from "./lock.ts";

/**
 * Hands a record to a thread, which reads its queue when it next progresses. `task` is 0 for a
 * post of that thread that has finished. False if the thread has left.
 */
export function send_to_thread(thread: ThreadRef, op: OpRef, task: number): boolean {
  words[op + Op.task] = task;
  if (!is_alive(thread) || !push(thread + ThreadRecord.queue, op)) return false;
  wake(thread);
  return true;
}
