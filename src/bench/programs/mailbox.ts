// Ping-pong into ordinary arrays. A first transfer goes to a buffer that the sender has never heard
// of: the core asks for a region, gets its rmr, then puts and notifies. In steady state it keeps the rmr.
import * as lci from "../../index.ts";
import * as mailbox from "../../mailbox/index.ts";
import type { Benchmark, Row } from "../benchmark.ts";
import { needs_two_ranks, time_in_turns } from "../turns.ts";

const [STEADY, FIRST] = [1, 2];
const [ASK_TAG, RMR_TAG] = [1, 2];
const NOTHING = new Uint8Array(0);

function rows_of(size: number, iterations: number): Row[] {
  const leads = lci.get_rank_me() === 0;
  const peer = leads ? 1 : 0;
  const [outbox, inbox] = [new Uint8Array(size), new Uint8Array(size)];
  const [arrived, sent] = [lci.alloc_cq(), lci.alloc_counter()];
  const notify = lci.register_rcomp(arrived);

  function take(): void {
    let status = lci.cq_pop(arrived);
    for (; status.is_retry(); status = lci.cq_pop(arrived)) lci.progress();
    if (status.is_error()) throw status.error;
  }

  const ping_pong = (send: () => void, receive: () => void) => (count: number) => {
    for (let round = 1; round <= count; round++) {
      if (!leads) receive();
      outbox[0] = outbox[size - 1] = round;
      send();
      if (leads) receive();
      if (inbox[0] !== outbox[0] || inbox[size - 1] !== outbox[size - 1])
        throw new Error("wrong payload");
    }
  };

  const open = (address: number) => mailbox.open_window_x(address).comp(arrived)();
  const window = open(STEADY);
  const put = mailbox.put_x(peer, STEADY, outbox, 0, sent);
  function receive_in(into: mailbox.Window): void {
    mailbox.post_buffer(into, inbox);
    take();
  }
  function receive_in_new(): void {
    const opened = open(FIRST);
    receive_in(opened);
    mailbox.close_window_x(opened).later_puts("wait")();
  }

  const region = lci.register_memory(inbox);
  lci.post_send(peer, lci.get_rmr(region).pack(), RMR_TAG);
  const read_rmr = () => lci.unpack_rmr(lci.post_recv(peer, null, RMR_TAG).buffer as Uint8Array);
  const core_put = lci.post_put_x(peer, outbox, read_rmr(), 0, sent).remote_comp(notify);
  const first_put = core_put.allow_retry(false).clone();
  function ask_and_put(): void {
    lci.post_send(peer, NOTHING, ASK_TAG);
    first_put.rmr(read_rmr())();
  }
  function answer_and_take(): void {
    lci.post_recv(peer, NOTHING, ASK_TAG);
    const offered = lci.register_memory(inbox);
    lci.post_send(peer, lci.get_rmr(offered).pack(), RMR_TAG);
    take();
    lci.deregister_memory(offered);
  }

  const unconfirmed = put.clone().confirm(false);
  const round_trips = time_in_turns(
    {
      first_core: ping_pong(ask_and_put, answer_and_take),
      first: ping_pong(put.clone().address(FIRST), receive_in_new),
      first_unconfirmed: ping_pong(unconfirmed.clone().address(FIRST), receive_in_new),
      steady_core: ping_pong(core_put, take),
      steady: ping_pong(put, () => receive_in(window)),
      steady_unconfirmed: ping_pong(unconfirmed, () => receive_in(window)),
    },
    Math.ceil(iterations / (1 + size / 4096)),
  );
  mailbox.flush(peer);
  lci.barrier();
  mailbox.close_window(window);
  lci.deregister_memory(region);
  return (["first", "steady"] as const).map((transfer) => ({
    route: lci.get_route(peer),
    size,
    transfer,
    core_us: round_trips[`${transfer}_core`] / 2,
    mailbox_us: round_trips[transfer] / 2,
    unconfirmed_us: round_trips[`${transfer}_unconfirmed`] / 2,
  }));
}

export default {
  about: "a mailbox put against handshake, put and notify",
  columns: {
    core_us: "one way, by put with signal; a first transfer includes its handshake",
    mailbox_us: "one way, by mailbox",
    unconfirmed_us: "the same with confirm(false)",
  },
  ranks: 2,
  bind: true,
  sizes: [8, 4096, 2 ** 20],
  iterations: 10_000,
  refusal: needs_two_ranks,
  *run({ sizes, iterations }) {
    for (const size of sizes) yield* rows_of(size, iterations);
  },
} satisfies Benchmark;
