import type { Status } from "../base/status.ts";
import { set_wide, wide, words } from "../heap/heap.ts";
import { CompRecord } from "../heap/layout.ts";
import { unlock } from "../heap/lock.ts";
import { count_signal } from "../state/shared_status.ts";
import { Mode } from "../state/sink.ts";
import type { CompAttributes } from "./comp.ts";
import { ShareableComp } from "./shareable.ts";

/** Counts signals, of failures too, and keeps no status. */
export class Counter extends ShareableComp {
  #count = 0;

  /** @internal */
  constructor(attributes: CompAttributes, record = 0) {
    super(attributes, Mode.direct, record);
    if (this._record !== 0) words[this._record + CompRecord.counts] = 1;
  }

  /** Adds one. */
  override signal(status: Status): void {
    status.release();
    if (this._record === 0) this.#count++;
    else count_signal(this._record);
  }

  /** @internal Gives the new count. */
  _update(operation: string, change: (count: number) => number): number {
    if (this._record === 0) {
      this.#count = change(this.#count);
      return this.#count;
    }
    this._lock(operation);
    const count = change(wide(this._record + CompRecord.count));
    set_wide(this._record + CompRecord.count, count);
    unlock(this._record);
    return count;
  }
}
