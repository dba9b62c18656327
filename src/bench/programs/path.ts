// A path's ping-pong beside one of the core's put with signal, on the same kind of memory. They take
// turns in short batches, so that both see the same machine.
import * as lci from "../../index.ts";
import { path_create_x, path_destroy, path_recv, path_send } from "../../path/index.ts";
import { type Benchmark, mean, type Row } from "../benchmark.ts";

const BATCH = 100;
const WARM_UP_MS = 1000;

interface Lane {
  outbox: Uint8Array;
  inbox: Uint8Array;
  send(): void;
  receive(): void;
}

function put_lane(peer: number, size: number): Lane {
  const [outbox, inbox] = [lci.alloc_memory(size), lci.alloc_memory(size)];
  const [received, sent] = [lci.alloc_cq(), lci.alloc_cq()];
  lci.post_send(peer, lci.get_rmr(lci.register_memory(inbox)).pack());
  const rmr = lci.unpack_rmr(lci.post_recv(peer, null).buffer as Uint8Array);
  const put = lci.post_put_x(peer, outbox, rmr, 0, sent).remote_comp(lci.register_rcomp(received));
  put.allow_retry(false);
  if (lci.get_route(peer) !== "shm") put.mr(lci.register_memory(outbox));
  function pop(cq: lci.CompletionQueue): void {
    let status = lci.cq_pop(cq);
    for (; status.is_retry(); status = lci.cq_pop(cq)) lci.progress();
    if (status.is_error()) throw status.error;
  }
  return { outbox, inbox, send: () => put().is_done() || pop(sent), receive: () => pop(received) };
}

/** One-way microseconds. */
function time_batch({ outbox, inbox, send, receive }: Lane, leads: boolean): number {
  const last = outbox.length - 1;
  const start = performance.now();
  for (let round = 1; round <= BATCH; round++) {
    outbox[0] = outbox[last] = round;
    if (leads) send();
    receive();
    if (inbox[0] !== round || inbox[last] !== round) throw new Error("wrong payload");
    if (!leads) send();
  }
  return ((performance.now() - start) * 500) / BATCH;
}

function row_of(size: number, iterations: number, polling: boolean): Row {
  const peer = 1 - lci.get_rank_me();
  const leads = peer === 1;
  const kind = lci.get_route(peer) === "shm" ? "InterProcessMemcpy" : "InterProcessSocket";
  const path = path_create_x(`${kind} -ID=1`, leads ? "A" : "B", [size], [size]).polling(polling)();
  const lanes: Lane[] = [
    put_lane(peer, size),
    {
      outbox: path.send_buffers[0],
      inbox: path.recv_buffers[0],
      send: () => path_send(path),
      receive: () => path_recv(path),
    },
  ];
  const goes_on = Uint8Array.of(1);
  for (const end = performance.now() + WARM_UP_MS; goes_on[0]; ) {
    for (const lane of lanes) time_batch(lane, leads);
    goes_on[0] = Number(performance.now() < end);
    if (leads) lci.post_send(peer, goes_on);
    else lci.post_recv(peer, goes_on);
  }
  const batches = Array.from({ length: Math.ceil(iterations / BATCH) }, () =>
    lanes.map((lane) => time_batch(lane, leads)),
  );
  const [put_us, path_us] = lanes.map((_, at) => mean(batches.map((both) => both[at])));
  path_destroy(path);
  return { route: path.route, size, put_us, path_us, ratio: path_us / put_us };
}

export default {
  about: "a path's one-way latency, beside a put with signal",
  columns: {
    put_us: "one way, by put with signal",
    path_us: "one way, by path",
    ratio: "the second to the first",
  },
  ranks: 2,
  bind: true,
  sizes: [8],
  iterations: 100_000,
  flags: { wait: ["polling", "event"] },
  refusal(ranks, threads, { sizes }) {
    if (sizes.includes(0)) return "needs sizes of 1 or more";
    return ranks === 2 && threads === 1 ? undefined : "needs two ranks of one thread";
  },
  *run({ sizes, iterations, flags }) {
    for (const size of sizes) yield row_of(size, iterations, flags.wait === "polling");
  },
} satisfies Benchmark;
