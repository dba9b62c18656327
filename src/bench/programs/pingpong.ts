// Half a round trip. Each message carries its number, and is checked.
import * as lci from "../../index.ts";
import { type Benchmark, type Settings, time_columns } from "../benchmark.ts";
import { finish, PAIRED, type Pair, pair_up, sweep, times_of, type Work } from "../pairs.ts";

const BATCH = 10;
const FIRST_RCOMP = 100;
/** Each round has a new tag, and each thread tags of its own. */
const TAGS_PER_THREAD = 1024;

function check(inbox: Uint8Array, size: number, round: number): void {
  if (size > 0 && (inbox[0] !== round || inbox[size - 1] !== round))
    throw new Error("wrong payload");
}

function values({ peer, leads, device, remote_thread, own_tag }: Pair): Work {
  const send = lci.send_value_x(peer, null).device(device).remote_thread(remote_thread);
  return async (count) => {
    for (let id = 0; id < count; id++) {
      if (leads) await send.value({ id, name: "ping", args: [own_tag, 2.5], urgent: true })();
      const value = (await lci.recv_value(peer, 0)) as { id: number };
      if (!leads) await send.value(value)();
      if (value.id !== id) throw new Error("wrong value");
    }
  };
}

function messages(pair: Pair, { flags }: Settings): (size: number) => Work {
  const { peer, leads, device, remote_thread, own_tag, partner_tag } = pair;
  const shared = flags["progress-thread"] !== undefined;
  const [received, sent] = [lci.alloc_cq_x().shared(shared)(), lci.alloc_cq()];
  lci
    .register_rcomp_x(received)
    .rcomp(FIRST_RCOMP + own_tag)
    .device(device)();
  const is_am = flags.api === "am";
  return (size) => {
    const [outbox, inbox] = [new Uint8Array(size), new Uint8Array(size)];
    const post = is_am
      ? lci.post_am_x(peer, outbox, FIRST_RCOMP + partner_tag)
      : lci.post_send_x(peer, outbox, own_tag);
    post.device(device).remote_thread(remote_thread).allow_retry(false);
    const receive = lci.post_recv_x(peer, inbox, partner_tag).device(device);
    if (flags.wait === "await") {
      const next = is_am ? lci.cq_pop_x(received) : receive;
      return async (count) => {
        for (let round = 1; round <= count; round++) {
          outbox[0] = outbox[size - 1] = round;
          if (leads) await post.promise();
          check((await next.promise()).buffer as Uint8Array, size, round);
          if (!leads) await post.promise();
        }
      };
    }
    if (flags.wait === "poll") {
      post.comp(sent);
      receive.comp(received);
    }
    const is_fresh = flags.builders === "fresh";
    const give = (tag: number) =>
      is_fresh ? lci.post_send_x(peer, outbox).tag(tag).comp(sent)() : post.tag(tag)();
    const take = (tag: number) => {
      if (is_am) return lci.cq_pop(received);
      return is_fresh ? lci.post_recv_x(peer, inbox).tag(tag).comp(received)() : receive.tag(tag)();
    };
    const send = (tag: number) => {
      const answer = give(tag);
      finish(pair, answer.is_retry() ? post.tag(tag)() : answer, sent);
    };
    return (count) => {
      for (let round = 1; round <= count; round++) {
        outbox[0] = outbox[size - 1] = round;
        if (leads) send(own_tag * TAGS_PER_THREAD + round);
        const { buffer } = finish(pair, take(partner_tag * TAGS_PER_THREAD + round), received);
        if (!leads) send(own_tag * TAGS_PER_THREAD + round);
        check(buffer as Uint8Array, size, round);
      }
    };
  };
}

export default {
  ...PAIRED,
  about: "one-way latency",
  sizes: [8],
  iterations: 100_000,
  columns: {
    ...time_columns("one way, as the mean of all pairs"),
    per_second: "round trips, summed over all pairs",
  },
  message_rate: ({ per_second }) => 2 * Number(per_second),
  flags: {
    api: ["send", "am", "value"],
    wait: ["poll", "block", "await"],
    builders: ["reused", "fresh"],
    devices: ["dedicated", "shared"],
    "progress-thread": [],
  },
  refusal(ranks, threads, settings) {
    const { api, wait, builders, devices } = settings.flags;
    const is_plain = devices === "dedicated" && settings.flags["progress-thread"] === undefined;
    if (builders === "fresh" && !(api === "send" && wait === "poll" && is_plain && ranks > 1))
      return "takes --builders fresh only between ranks, and with no other choice";
    if (api === "value" && !is_plain) return "sends values only on each thread's default device";
    if (api === "am" && wait === "block") return "cannot block on an active message";
    return PAIRED.refusal?.(ranks, threads, settings);
  },
  async *run(settings) {
    const pair = await pair_up(settings);
    const work_for = settings.flags.api === "value" ? () => values(pair) : messages(pair, settings);
    yield* sweep(pair, settings, BATCH, work_for, (timing) =>
      times_of(timing, 2, { per_second: timing.per_second }),
    );
  },
} satisfies Benchmark;
