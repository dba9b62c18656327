import type { Limits } from "../base/deadlines.ts";
import { Deque } from "../base/deque.ts";
import { freed_error, usable } from "../base/resource.ts";
import type { Status } from "../base/status.ts";
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { CompRecord } from "../heap/layout.ts";
import { unlink } from "../heap/list.ts";
import { break_if_orphaned, is_open, unlock } from "../heap/lock.ts";
import { uncharge_status } from "../heap/op.ts";
import { current_job } from "../heap/thread.ts";
import { block_until } from "../progress/blocking.ts";
import { ready } from "../progress/event_loop.ts";
import { Awaited, aborted_already } from "../progress/promises.ts";
import { poll_shared, stop_polling_shared } from "../progress/shared_waits.ts";
import { watched_records } from "../progress/sleep.ts";
import { publish_status, read_shared_status } from "../state/shared_status.ts";
import { ShareableComp } from "./shareable.ts";

/** Keeps statuses until they are taken, `T` at a time, by a call or by a promise. */
export abstract class Collector<T> extends ShareableComp {
  /** @internal */
  readonly _statuses = new Deque<Status>();
  /** @internal In the order of asking. */
  readonly _waiters = new Set<Awaited<T>>();
  readonly #serve = (): boolean => {
    const before = this._waiters.size;
    for (const waiter of this._waiters) {
      try {
        const taken = this._take();
        if (taken === null) break;
        waiter.resolve(taken);
      } catch (error) {
        waiter.reject(error);
      }
    }
    return this._waiters.size < before;
  };

  /** @internal */
  abstract _take(): T | null;

  /** Keeps the status. */
  override signal(status: Status): void {
    // Other threads may hold a shared one that this thread has freed.
    if (this._record !== 0) {
      publish_status(this._record, status);
      status.release();
    } else if (this._freed) {
      uncharge_status(status);
      status.release();
    } else {
      this._statuses.push(status);
      if (this._waiters.size > 0) this.#serve();
    }
  }

  /** @internal */
  _take_shared(count: number): Status[] | null {
    const record = this._record;
    if (Atomics.load(words, record + CompRecord.length) < count) {
      break_if_orphaned(record);
      if (is_open(record)) return null;
    }
    this._lock("taking a status");
    const taken: OpRef[] = [];
    if (words[record + CompRecord.length] >= count) {
      words[record + CompRecord.length] -= count;
      while (taken.length < count) {
        taken.push(words[record + CompRecord.statuses] as OpRef);
        unlink(record + CompRecord.statuses, taken[taken.length - 1]);
      }
    }
    unlock(record);
    return taken.length === 0 ? null : taken.map(read_shared_status);
  }

  #stop_watching(): void {
    if (this._waiters.size > 0) return;
    stop_polling_shared(this._record);
    watched_records.delete(this._record);
  }

  /** @internal */
  _await(operation: string, limits: Limits, on_wait?: (waiter: Awaited<T>) => void): Promise<T> {
    usable(operation, "completion object", this);
    const refused = aborted_already(operation, limits);
    if (refused !== undefined) return refused;
    const taken = this._waiters.size === 0 ? this._take() : null;
    if (taken !== null) return ready(taken);
    current_job(operation);
    const waiter = new Awaited<T>(operation, limits, () => {
      this._waiters.delete(waiter);
      if (this._record !== 0) this.#stop_watching();
    });
    this._waiters.add(waiter);
    if (this._record !== 0) {
      poll_shared(this._record, this.#serve);
      watched_records.add(this._record);
    }
    on_wait?.(waiter);
    return waiter.promise;
  }

  /** @internal */
  _block(operation: string, limits: Limits): T {
    if (this._record !== 0) watched_records.add(this._record);
    try {
      return block_until(operation, limits, () =>
        usable(operation, "completion object", this)._take(),
      );
    } finally {
      if (this._record !== 0) this.#stop_watching();
    }
  }

  /** @internal */
  override _free(): void {
    for (const waiter of this._waiters) waiter.reject(freed_error("waiting", "completion object"));
    while (this._statuses.length > 0) {
      const status = this._statuses.shift();
      uncharge_status(status);
      status.release();
    }
    super._free();
  }
}
