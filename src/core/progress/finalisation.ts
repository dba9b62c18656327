// Runs the waits of a finalisation. A handler's exception may end the call, and the next one goes on.

import { clock_ms } from "../../bootstrap/clock.ts";
import { current_job } from "../heap/thread.ts";
import { activities, activity } from "../membership/dump.ts";
import { block } from "./blocking.ts";
import { periodic_callbacks } from "./progress.ts";

/** A wait gives when it is over, and may say for how long it could also end by itself. */
export type Waits = Generator<{ is_over(): boolean; ends_by?: number }, void>;

/** Most finalisations are over before this, and then cost the other ranks no announcement. */
const QUIET_MS = 250;

export class Finalisation {
  private readonly waits: Waits;
  private current: ReturnType<Waits["next"]>;
  private busy_at = clock_ms();

  /**
   * If a thread's last finalisation lasts, and no collective is under way here, the others are told,
   * as they may be waiting for a call that this thread has skipped.
   */
  private readonly announce = (): void => {
    if (activities.size > 0) this.busy_at = clock_ms();
    if (clock_ms() - this.busy_at < QUIET_MS) return;
    periodic_callbacks.delete(this.announce);
    current_job("finalisation").announce_finalising();
  };

  constructor(waits: Waits, is_last: boolean) {
    activity.is_finalising ||= is_last;
    if (is_last) periodic_callbacks.add(this.announce);
    this.waits = waits;
    this.current = waits.next();
  }

  run(): void {
    for (; !this.current.done; this.current = this.waits.next()) {
      const { is_over, ends_by = 0 } = this.current.value;
      block("finalisation", {
        is_over,
        interrupt: (must) => must,
        is_endless: () => clock_ms() > ends_by,
      });
    }
    periodic_callbacks.delete(this.announce);
  }
}
