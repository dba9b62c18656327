// As in the OSU benchmarks: a window of messages from one buffer, answered by one empty message.
import * as lci from "../index.ts";
import { type Benchmark, type Row, type Settings, time_columns } from "./benchmark.ts";
import {
  finish,
  PAIRED,
  type Pair,
  pair_up,
  sweep,
  type Timing,
  times_of,
  type Work,
} from "./pairs.ts";

export const WINDOW = 64;
const ANSWER_TAG = 2 ** 20;
const NOTHING = new Uint8Array(0);

/** Runs a post once for each message of a window, and waits until all have ended. */
function post_window(pair: Pair, post: () => lci.Status, cq: lci.CompletionQueue): void {
  let pending = 0;
  for (let index = 0; index < WINDOW; index++) if (!post().is_done()) pending++;
  for (; pending > 0; pending--) finish(pair, lci.cq_pop(cq), cq);
}

function windows(pair: Pair, { flags }: Settings): (size: number) => Work {
  const { peer, leads, remote_thread } = pair;
  const cq = lci.alloc_cq();
  let handled = 0;
  const handler = lci.register_rcomp(lci.alloc_handler(() => void handled++));
  const answer = lci
    .post_send_x(peer, NOTHING, ANSWER_TAG, cq)
    .remote_thread(remote_thread)
    .allow_retry(false);
  const hear = lci.post_recv_x(peer, NOTHING, ANSWER_TAG, cq);
  const is_am = flags.api === "am";
  return (size) => {
    const buffer = new Uint8Array(size).fill(1);
    const send = is_am
      ? lci.post_am_x(peer, buffer, handler, cq)
      : lci.post_send_x(peer, buffer, 0, cq);
    send.remote_thread(remote_thread).allow_retry(false);
    const receive = lci.post_recv_x(peer, buffer, 0, cq);
    return (count) => {
      for (let round = 0; round < count; round++) {
        if (leads || !is_am) {
          post_window(pair, leads ? send : receive, cq);
        } else {
          while (handled < WINDOW) pair.poll();
          handled -= WINDOW;
        }
        finish(pair, leads ? hear() : answer(), cq);
      }
    };
  };
}

export function windowed(
  about: string,
  size: number,
  legend: Record<string, string>,
  columns: (timing: Timing, size: number) => Row,
): Benchmark {
  return {
    ...PAIRED,
    about,
    sizes: [size],
    iterations: 20_000,
    columns: { ...legend, ...time_columns("for each message of one pair, one way") },
    flags: { api: ["send", "am"] },
    async *run(settings) {
      const pair = await pair_up(settings);
      yield* sweep(pair, settings, 1, windows(pair, settings), (timing, bytes) => ({
        ...columns(timing, bytes),
        ...times_of(timing, WINDOW),
      }));
    },
  };
}
