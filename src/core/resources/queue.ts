import { LciError } from "../../../ffi/errors.ts";
import type { Limits } from "../base/deadlines.ts";
import { error_of, Failure } from "../base/failure.ts";
import type { Status } from "../base/status.ts";
import { uncharge_status } from "../heap/op.ts";
import { here } from "../heap/thread.ts";
import type { Awaited } from "../progress/promises.ts";
import { Mode } from "../state/sink.ts";
import { Collector } from "./collector.ts";
import type { CompAttributes } from "./comp.ts";

const END = { done: true, value: undefined } as const;
const NO_LIMITS: Limits = {};

/** Keeps statuses in order, for `cq_pop` or `for await`. */
export class CompletionQueue extends Collector<Status> implements AsyncIterable<Status> {
  /** @internal */
  constructor(attributes: CompAttributes, record = 0) {
    super(attributes, Mode.queue, record);
  }

  /** @internal */
  override _take(): Status | null {
    if (this._record !== 0) return this._take_shared(1)?.[0] ?? null;
    if (this._statuses.length === 0) return null;
    const status = this._statuses.shift();
    uncharge_status(status);
    return status;
  }

  /** Gives each status as it comes, failed ones too. Ends when the queue or the runtime is freed. */
  [Symbol.asyncIterator](): AsyncIterableIterator<Status> {
    let waiting: Awaited<Status> | undefined;
    const remember = (waiter: Awaited<Status>) => {
      waiting = waiter;
    };
    const item = (value: Status) => ({ done: false, value }) as const;
    const end = (error: unknown) => {
      if (error instanceof LciError && error.code !== "LCI_PEER_FAILED") return END;
      throw error;
    };
    const iterator: AsyncIterableIterator<Status> = {
      next: () => {
        if (this._freed) return Promise.resolve(END);
        if (here.job !== undefined)
          return this._await("for await", NO_LIMITS, remember).then(item, end);
        const left = this._take();
        return Promise.resolve(left === null ? END : item(left));
      },
      return: () => {
        waiting?.reject(error_of(Failure.cancelled, "for await"));
        return Promise.resolve(END);
      },
      [Symbol.asyncIterator]: () => iterator,
    };
    return iterator;
  }
}
