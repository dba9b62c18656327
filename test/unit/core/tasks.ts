// What the tests of this folder run in other threads and processes; see kit.ts.
import { parentPort, workerData } from "node:worker_threads";
import * as heap from "../../../src/core/heap/heap.ts";
import { RECORD_WORDS, ThreadRecord } from "../../../src/core/heap/layout.ts";
import { append, push, unlink } from "../../../src/core/heap/list.ts";
import { lock, unlock } from "../../../src/core/heap/lock.ts";
import { here } from "../../../src/core/heap/thread.ts";

/** Makes threads start together, so that they contend. */
function meet(gate, threads) {
  Atomics.add(gate, 0, 1);
  while (Atomics.load(gate, 0) < threads) Atomics.wait(gate, 1, 0, 1);
}

const TASKS = {
  grow(length) {
    const last = heap.take_block(length) + length - RECORD_WORDS;
    heap.words[last] = 42;
    return last;
  },
  give(records) {
    for (const record of records) heap.give_record(record);
  },
  give_and_leave(records) {
    TASKS.give(records);
    heap.share_all_records();
  },
  push(gate, threads, top, records) {
    meet(gate, threads);
    return records.every((record) => push(top, record));
  },
  /** Adds to a word in two steps, between which another holder of the lock would lose one. */
  count(gate, threads, resource, word, times) {
    here.lock_id = heap.blank_record();
    heap.words[here.lock_id + ThreadRecord.alive] = 1;
    meet(gate, threads);
    for (let time = 0; time < times; time++) {
      if (!lock(resource)) return false;
      const count = Atomics.load(heap.words, word);
      if (time % 1000 === 0) Atomics.wait(gate, 1, 0, 0.1);
      Atomics.store(heap.words, word, count + 1);
      unlock(resource);
    }
    return true;
  },
  store_later(word, value) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
    Atomics.store(heap.words, word, value);
  },

  free_twice() {
    const record = heap.blank_record();
    TASKS.give([record, record]);
  },
  list_twice() {
    const [heads, record] = [heap.blank_record(), heap.blank_record()];
    for (const head of [heads, heads + 1]) append(head, record);
  },
  unlink_twice() {
    const [head, ...records] = [0, 1, 2].map(() => heap.blank_record());
    for (const record of records) append(head, record);
    for (const _ of records) unlink(head, records[0]);
  },
};

heap.open_heap();
const [task, ...args] = workerData ?? process.argv.slice(2);
const result = TASKS[task](...args);
parentPort?.postMessage(result);
