import { error_of, Failure } from "../base/failure.ts";
import { freed_error } from "../base/resource.ts";
import { allocator } from "../heap/allocator.ts";
import { blank_record, words } from "../heap/heap.ts";
import { CompRecord, Shared } from "../heap/layout.ts";
import { unlink_all } from "../heap/list.ts";
import { drop_user, lock } from "../heap/lock.ts";
import { current_job } from "../heap/thread.ts";
import { discard_shared_status } from "../state/shared_status.ts";
import { Comp, type CompAttributes } from "./comp.ts";

/** A built-in completion object, which keeps its state in the heap if it is shared. */
export abstract class ShareableComp extends Comp {
  /** @internal `record` is 0 unless this attaches one that exists. */
  constructor(attributes: CompAttributes, mode: number, record: number) {
    super(attributes);
    this._mode = mode;
    if (!attributes.shared) return;
    current_job("allocating a shared completion object");
    allocator.may_be_shared = true;
    this._record = record || blank_record();
    if (record === 0) words[this._record + Shared.users] = 1;
    words[this._record + CompRecord.zero_copy] = Number(attributes.zero_copy_am);
  }

  /** @internal */
  _lock(operation: string): void {
    if (this._freed) throw freed_error(operation, "completion object");
    if (!lock(this._record)) throw error_of(Failure.thread_died, operation);
  }

  /** @internal */
  override _free(): void {
    super._free();
    if (this._record === 0 || !drop_user(this._record)) return;
    for (const status of unlink_all(this._record + CompRecord.statuses))
      discard_shared_status(status);
  }
}
