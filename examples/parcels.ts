// The network layer of a task runtime. A parcel is a header, sent as an active message, and a large
// part, which lands in the runtime's own memory. The threads of a rank share one queue, so any of them
// takes a header and any finishes the parcel.
//   lci run -n 2 -t 2 examples/parcels.ts
import * as lci from "bun-lci";

const PARCELS_PER_WORKER = 100;
const HEADERS = 0;

/** What the thread that finishes a parcel needs to know of it. */
interface Header {
  id: number;
  size: number;
}

lci.g_runtime_init();
const [me, ranks] = [lci.get_rank_me(), lci.get_rank_n()];
const [thread, threads] = [lci.get_thread_me(), lci.get_thread_n()];
const workers = lci.get_worker_team();

// Thread 0 makes what the threads share: a queue, an engine for the large parts, and a count.
const made = thread === 0 && {
  queue: lci.share(lci.alloc_cq_x().shared(true).name("network")()),
  engine: lci.share(lci.alloc_matching_engine_x().shared(true).name("parts")()),
  finished: lci.share(lci.alloc_counter_x().shared(true)()),
};
const handles = (await lci.allgather_value_x(made).team(workers)())[me * threads] as Record<
  string,
  unknown
>;
const queue = lci.attach<lci.CompletionQueue>(handles.queue);
const engine = lci.attach<lci.MatchingEngine>(handles.engine);
const finished = lci.attach<lci.Counter>(handles.finished);
lci.register_rcomp_x(queue).rcomp(HEADERS)();

const sent = lci.alloc_counter();
function send_parcel(rank: number, id: number, part: Uint8Array): void {
  const header = lci.pack_value({ id, size: part.length });
  lci.post_am_x(rank, header, HEADERS, sent).allow_retry(false)();
  lci.post_send_x(rank, part, id, sent).matching_engine(engine).allow_retry(false)();
}

function on_header({ rank, buffer }: lci.Status): void {
  const header = lci.unpack_value(buffer as Uint8Array) as Header;
  const memory = new Uint8Array(new SharedArrayBuffer(header.size));
  lci
    .post_recv_x(rank, memory, header.id, queue)
    .matching_engine(engine)
    .user_context(header)
    .allow_done(false)();
}

let whole = 0;
function on_part(status: lci.Status): void {
  const { id } = status.user_context as Header;
  if ((status.buffer as Uint8Array).every((byte) => byte === id % 256)) whole++;
  lci.comp_signal(finished, status);
}

for (let index = 0; index < PARCELS_PER_WORKER; index++) {
  const id = workers.rank_me * PARCELS_PER_WORKER + index;
  send_parcel((me + 1) % ranks, id, new Uint8Array(70_000 + id).fill(id));
}
while (lci.counter_get(finished) < threads * PARCELS_PER_WORKER) {
  const status = lci.cq_pop(queue);
  if (status.is_retry()) lci.progress();
  else if (status.is_error()) throw status.error;
  else if (status.user_context === undefined) on_header(status);
  else on_part(status);
}

const total = Int32Array.of(whole);
lci.allreduce_x(total, total).team(workers)();
if (workers.rank_me === 0) console.log(`${total[0]} parcels arrived whole`);
lci.g_runtime_fina();
