// Where an operation can be, and how it gets from one place to the next.
//
// An operation that is `loose` is in the hands of one thread, which runs its `Task`:
//
//   task            then
//   message         ends; or waits for its send, or for a FIN, an RTR, an RTS or fragments
//   rma             signal, or ends; or check_key, or as transfer; or becomes a message
//   check_key       waits for the guard; then transfer, or ends if the key is stale
//   transfer        signal, verify, or ends; or waits for its transfer first
//   fence           ends
//   rendezvous_get  verify; rtr if it does not read; or waits for its transfer first
//   verify          fin, or rtr if the key was revoked; for a get, as after rma; or waits first
//   rtr             waits for fragments, then fin
//   fragments       waits for a FIN; or ends once they have left
//   fin, signal     ends, once the message has left or is answered
//
// A task that is blocked waits `in_backlog` if it begins a post, and otherwise `in_replies`.

import { ASSERTING, assert } from "../base/assert.ts";
import { words } from "./heap.ts";
import type { OpRef } from "./layout.ts";
import { Op, Task } from "./layout.ts";

export const Step = {
  loose: 0,
  /** A receive in its engine. */
  matching: 1,
  in_backlog: 2,
  in_replies: 3,
  /** These three are in their peer's `in_flight`. */
  awaiting_reply: 4,
  awaiting_send: 5,
  awaiting_transfer: 6,
} as const;

/** The tasks with which an operation may enter a step, which it does only from `loose`. */
const TASKS_OF_STEP: Record<number, readonly number[]> = {
  [Step.in_backlog]: [Task.message, Task.rma, Task.fence],
  [Step.in_replies]: [
    Task.message,
    Task.rendezvous_get,
    Task.verify,
    Task.check_key,
    Task.transfer,
    Task.rtr,
    Task.fragments,
    Task.fin,
    Task.signal,
  ],
  [Step.awaiting_reply]: [Task.message, Task.rtr, Task.fragments, Task.signal],
  // The record of a packet has no task.
  [Step.awaiting_send]: [0, Task.message, Task.fragments, Task.fin, Task.signal],
  [Step.awaiting_transfer]: [
    Task.rma,
    Task.check_key,
    Task.transfer,
    Task.rendezvous_get,
    Task.verify,
  ],
};

export const enter_step = (op: OpRef, step: number): void => {
  if (ASSERTING) {
    const [from, task] = [words[op + Op.step], words[op + Op.task]];
    const may =
      from === Step.loose && (step === Step.matching || TASKS_OF_STEP[step].includes(task));
    assert(may, `step ${step} may follow step ${from} with task ${task}`);
  }
  words[op + Op.step] = step;
};
