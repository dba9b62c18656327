import type { Limits } from "../base/deadlines.ts";
import { LIMIT_PARAMS } from "../base/limit_params.ts";
import { unacceptable } from "../base/param.ts";
import type { Labels } from "../base/resource.ts";
import type { Status } from "../base/status.ts";
import { words } from "../heap/heap.ts";
import { CompRecord } from "../heap/layout.ts";
import { Mode } from "../state/sink.ts";
import { Collector } from "./collector.ts";
import type { CompAttributes } from "./comp.ts";

/** The attributes of a synchronizer. */
export type SynchronizerAttributes = CompAttributes & { threshold: number };

/** Is ready after `threshold` signals. Signals beyond those count towards its next use. */
export class Synchronizer extends Collector<Status[]> {
  readonly #threshold: number;

  /** @internal */
  constructor(attributes: SynchronizerAttributes, record = 0) {
    super(attributes, Mode.direct, record);
    this.#threshold = attributes.threshold;
    if (this._record !== 0) words[this._record + CompRecord.gathers] = 1;
  }

  /** All attributes, as they were settled at allocation. */
  override get_attr(): SynchronizerAttributes & Labels {
    return { ...super.get_attr(), threshold: this.#threshold };
  }

  /** How many signals make it ready. */
  get_attr_threshold(): number {
    return this.#threshold;
  }

  /** Resolves to the statuses once it is ready, and re-arms it. Needs no manual progress. */
  ready(limits: Limits = {}): Promise<Status[]> {
    for (const name of ["timeout", "signal"] as const) {
      const rule = LIMIT_PARAMS[name].check;
      if (limits[name] !== undefined && !rule.accepts(limits[name]))
        throw unacceptable("ready", name, limits[name], rule);
    }
    return this._await("ready", limits);
  }

  /** @internal */
  override _take(): Status[] | null {
    if (this._record !== 0) return this._take_shared(this.#threshold);
    if (this._statuses.length < this.#threshold) return null;
    const statuses = [this._statuses.shift()];
    while (statuses.length < this.#threshold) statuses.push(this._statuses.shift());
    return statuses;
  }
}
