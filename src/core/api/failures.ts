// Learning that a rank has died, or is leaving.

import { launcher_hint } from "../../bootstrap/identity.ts";
import { builder_of, define_operation } from "../base/operation.ts";
import { check, invalid, param } from "../base/param.ts";
import { current_job } from "../heap/thread.ts";
import { is_peer_finalising, membership } from "../membership/peer_failure.ts";

/** The ranks that have died or left without finalising, as far as progress has learnt, in order. */
export const get_failed_ranks = define_operation("get_failed_ranks", {
  params: {},
  positional: [],
  run(): number[] {
    current_job("get_failed_ranks");
    return [...membership.failed_ranks];
  },
});
/**
 * Calls a function, like a handler, for each rank that fails from now on. Gives a function that
 * ends this, which also works with `using`.
 */
export const on_peer_failure = define_operation("on_peer_failure", {
  params: {
    /** Called with the rank. */
    fn: param.required<[fn: (rank: number) => void]>(check.function),
  },
  positional: ["fn"],
  run({ fn }): (() => void) & Disposable {
    current_job("on_peer_failure");
    const watcher = { listener: fn };
    const stop = () => void membership.failure_listeners.delete(watcher);
    membership.failure_listeners.add(watcher);
    return Object.assign(stop, { [Symbol.dispose]: stop });
  },
});
/**
 * Whether a thread is known to wait in its last finalisation, so that only its handlers can still
 * send. Progress learns it once that wait has lasted some tenths of a second.
 */
export const is_finalising = define_operation("is_finalising", {
  params: {
    /** The thread's rank. */
    rank: param.required<[rank: number]>(check.integer(0)),
    /** Its index; by default the caller's. */
    remote_thread: param.optional<[remote_thread?: number]>(check.integer(0)),
  },
  positional: ["rank"],
  run({ rank, remote_thread }): boolean {
    const { rank_n, thread } = current_job("is_finalising");
    if (rank >= rank_n)
      throw invalid(
        "is_finalising",
        `there is no rank ${rank}; the ranks are 0 to ${rank_n - 1}${launcher_hint()}`,
      );
    return is_peer_finalising(rank, remote_thread ?? thread);
  },
});

/** The builder of {@link is_finalising}. */
export const is_finalising_x = builder_of(is_finalising);
/** The builder of {@link get_failed_ranks}. */
export const get_failed_ranks_x = builder_of(get_failed_ranks);
/** The builder of {@link on_peer_failure}. */
export const on_peer_failure_x = builder_of(on_peer_failure);
