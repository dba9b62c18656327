import { Callback, Mode } from "../core/completion/sink.ts";
import { await_until } from "../core/engine/awaiting.ts";
import { failure_listeners, gone_ranks } from "../core/engine/departures.ts";
import { activities } from "../core/engine/dump.ts";
import { block_until } from "../core/engine/waiting.ts";
import { error_of, Failure } from "../core/failure.ts";
import { current_job } from "../core/here.ts";
import { type Args, builder_of, define_operation } from "../core/idiom/operation.ts";
import { pick } from "../core/idiom/param.ts";
import { library_engine } from "../core/library_engines.ts";
import { receive, send } from "../core/operations/messages.ts";
import { PARAMS, port_for } from "../core/operations/params.ts";
import { type Post, post_args } from "../core/operations/posting.ts";
import { DONE, type Status } from "../core/status.ts";

const BARRIER_PARAMS = pick(PARAMS, "device", "runtime", "timeout", "signal");
const NOTHING = new Uint8Array(0);

/** Barriers are numbered by their tag, so that several can be under way. */
const begun = new WeakMap<object, number>();

/** Dissemination: in each round a rank tells the one at twice the distance of the round before. */
function begin({ device, runtime }: Args<typeof BARRIER_PARAMS>): () => Status | null {
  const { rank: me, rank_n } = current_job("barrier");
  port_for("barrier", device, runtime);
  const matching_engine = library_engine("system");
  const tag = begun.get(matching_engine) ?? 0;
  begun.set(matching_engine, tag + 1);
  let distance = 1;
  let left = 0;
  let error: Error | undefined;
  const activity = {
    describe: () => `barrier ${tag} waits for rank ${(me - distance / 2 + rank_n) % rank_n}`,
  };
  const note = (status: Status) => {
    left--;
    error ??= status.error;
  };
  const watcher = {
    mode: Mode.library_callback,
    listener(rank: number) {
      error ??= error_of(Failure.peer_failed, "barrier", rank);
    },
  };
  // As a blocking call's, its sends end only when the peer needs nothing more from this thread.
  const sink = new Callback(Mode.blocking, note);
  const start = (post: Post, rank: number) => {
    left++;
    const status = post(
      { ...post_args(rank, NOTHING, tag, device, runtime), matching_engine },
      sink,
      false,
    );
    if (status.is_done()) note(status);
  };
  for (const rank of gone_ranks) watcher.listener(rank);
  activities.add(activity);
  failure_listeners.add(watcher);
  return () => {
    for (; error === undefined && left === 0 && distance < rank_n; distance *= 2) {
      start(receive, (me - distance + rank_n) % rank_n);
      start(send, (me + distance) % rank_n);
    }
    if (error === undefined && left > 0) return null;
    activities.delete(activity);
    failure_listeners.delete(watcher);
    if (error !== undefined) throw error;
    return DONE;
  };
}

/** Waits until the thread of this index on every rank has called it. */
export const barrier = define_operation("barrier", {
  params: BARRIER_PARAMS,
  positional: [],
  run: (args) => block_until("barrier", args, begin(args)),
  start: (args) => await_until("barrier", args, begin(args)),
});

/** The builder of {@link barrier}. */
export const barrier_x = builder_of(barrier);
