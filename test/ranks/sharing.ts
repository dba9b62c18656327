// Four threads on each of two ranks, over every mapping of resources to threads. Argument: a seed.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { each_case, pattern, refuses, same, seeded, until } from "../support/kit.ts";

const EACH = 300;
const SIZES = [0, 8, 40, 41, 300, 5000, 16384, 65536, 70_000, 270_000];
const MEETING = 1000;

lci.g_runtime_init();
const [me, thread, threads] = [lci.get_rank_me(), lci.get_thread_me(), lci.get_thread_n()];
const peer = 1 - me;
const others = Array.from({ length: threads }, (_, index) => index).filter((t) => t !== thread);
const random = seeded(Number(process.argv[2]) * 100 + me * 10 + thread);

/** Every thread's value, by index. */
async function exchange(value) {
  await Promise.all(
    others.map((t) => lci.send_value_x(me, value, MEETING + thread).remote_thread(t)()),
  );
  const values = [];
  for (let t = 0; t < threads; t++)
    values[t] = t === thread ? value : await lci.recv_value(me, MEETING + t);
  return values;
}

async function common(allocate, owner = 0) {
  const own = thread === owner ? allocate() : undefined;
  const handles = await exchange(own && lci.share(own));
  return own ?? lci.attach(handles[owner]);
}

const shared = (builder) => builder().shared(true);
const size_of = (id) => SIZES[id % SIZES.length];
const BYTES = pattern(SIZES.at(-1) + EACH * threads, 0);
const body_of = (id) => BYTES.subarray(id, id + size_of(id));
const own_ids = Array.from({ length: EACH }, (_, index) => thread * EACH + index);
const ALL = Array.from({ length: EACH * threads }, (_, id) => id);

function post(builder) {
  const status = until(random(2) ? builder : builder.allow_retry(false));
  if (random(8) === 0) lci.progress();
  return status;
}

/** Pops until the rank as a whole has taken `total` statuses, and checks that each id came once. */
async function drain(cq, taken, total, id_of) {
  const ids = [];
  lci.progress_until(() => {
    for (let status = lci.cq_pop(cq); status.is_done(); status = lci.cq_pop(cq)) {
      assert.ifError(status.error);
      ids.push(id_of(status));
      lci.comp_signal(taken, status);
    }
    return lci.counter_get(taken) >= total;
  });
  assert.deepEqual(
    (await exchange(ids)).flat().sort((a, b) => a - b),
    ALL,
  );
}

function checked(status) {
  same(status.buffer, body_of(status.tag), `message ${status.tag}`);
  return status.tag;
}

async function active_messages(device, rcomp_device) {
  const cq = await common(shared(lci.alloc_cq_x), 1);
  const taken = await common(shared(lci.alloc_counter_x), 2);
  const sent = await common(lci.alloc_sync_x().threshold(ALL.length).shared(true));
  if (rcomp_device !== null) lci.register_rcomp_x(cq).rcomp(77).device(rcomp_device)();
  for (const id of own_ids)
    post(
      lci
        .post_am_x(peer, body_of(id), 77, sent)
        .tag(id)
        .device(device)
        .allow_done(false)
        .user_context({ id }),
    );
  await drain(cq, taken, ALL.length, checked);
  if (thread === 3)
    assert.deepEqual(
      lci
        .sync_wait(sent)
        .filter((status) => !status.is_error())
        .map((status) => status.user_context.id)
        .sort((a, b) => a - b),
      ALL,
    );
  await exchange(0);
  if (rcomp_device !== null) lci.deregister_rcomp(77);
}

/** Each thread receives what another thread of the peer sent. */
async function sends(device, engine) {
  const [received, sent] = [lci.alloc_cq(), lci.alloc_counter()];
  const awaited = own_ids.map((id) => (id + EACH) % ALL.length);
  for (const [index, id] of own_ids.entries()) {
    const tag = awaited[index];
    const buffer = random(2) ? null : new Uint8Array(size_of(tag));
    lci
      .post_recv_x(peer, buffer, tag, received)
      .device(device)
      .matching_engine(engine)
      .allow_done(false)();
    post(
      lci
        .post_send_x(peer, body_of(id), id, sent)
        .device(device)
        .matching_engine(engine)
        .synchronous(random(5) === 0)
        .allow_done(false),
    );
  }
  const tags = [];
  for await (const status of received) if (tags.push(checked(status)) === EACH) break;
  assert.deepEqual(
    tags.sort((a, b) => a - b),
    awaited,
  );
  lci.progress_until(() => lci.counter_get(sent) === EACH);
}

const device = await common(shared(lci.alloc_device_x));

const cases = {
  "many threads send active messages on one device, and pop one queue": () =>
    active_messages(device, thread === 2 ? device : null),
  "many devices feed one queue": () => active_messages(undefined, undefined),
  "many threads send and receive on one device": () => sends(device, undefined),
  "a receive is matched by the progress of another thread's own device": async () =>
    sends(undefined, await common(shared(lci.alloc_matching_engine_x), 1)),
  "a shared engine of one thread serves the shared device of another": async () =>
    sends(device, await common(shared(lci.alloc_matching_engine_x), 3)),

  async "receives of one thread end in a queue that all pop"() {
    const cq = await common(shared(lci.alloc_cq_x));
    const taken = await common(shared(lci.alloc_counter_x));
    for (const id of own_ids)
      lci.post_recv_x(peer, null, id, cq).device(device).allow_done(false).user_context(id)();
    for (const id of own_ids) lci.post_send_x(peer, body_of(id), id).device(device)();
    await drain(cq, taken, ALL.length, (status) => {
      assert.equal(status.user_context, status.tag);
      return checked(status);
    });
  },

  async "each thread's messages keep their order on a shared device, as do its values"() {
    const sends = own_ids.map((id) =>
      lci.post_send_x(peer, body_of(id), thread).device(device).promise(),
    );
    for (const id of own_ids)
      same(lci.post_recv_x(peer, null, thread).device(device)().buffer, body_of(id));
    await Promise.all(sends);
    await lci.send_value_x(peer, { thread }).device(device)();
    assert.deepEqual(await lci.recv_value_x(peer).device(device)(), { thread });
  },

  async "a handler runs on the thread that made it"() {
    const tags = [];
    const id = 500 + thread;
    for (const tag of own_ids)
      lci
        .post_am_x(peer, body_of(tag), id)
        .tag(tag)
        .device(device)
        .comp(lci.alloc_counter())
        .allow_retry(false)();
    lci
      .register_rcomp_x(lci.alloc_handler((status) => tags.push(checked(status))))
      .rcomp(id)
      .device(device)();
    await lci.progress_until_x(() => tags.length === EACH).promise();
    assert.deepEqual(tags, own_ids);
    await exchange(0);
    refuses(
      "LCI_INVALID_ARGUMENT",
      lci
        .register_rcomp_x(lci.alloc_cq())
        .rcomp(500 + others[0])
        .device(device),
    );
  },

  async "puts, gets and atomics of all threads meet in one region"() {
    const memory = new Uint8Array(8 + threads * 20_000);
    const mr = thread === 1 ? lci.register_memory_x(memory).device(device)() : undefined;
    if (mr) await lci.send_value(peer, lci.get_rmr(mr).pack());
    const rmr = lci.unpack_rmr((await exchange(mr && (await lci.recv_value(peer))))[1]);
    const [data, back] = [pattern(20_000, thread), new Uint8Array(20_000)];
    lci.post_put_x(peer, data, rmr, 8 + thread * 20_000).device(device)();
    lci.flush_x(peer).device(device)();
    lci.post_get_x(peer, back, rmr, 8 + thread * 20_000).device(device)();
    same(back, data);
    const old = own_ids.map(() =>
      Number(lci.post_atomic_x(peer, "add", 1, rmr).device(device)().value),
    );
    assert.deepEqual(
      (await exchange(old)).flat().sort((a, b) => a - b),
      ALL,
    );
  },

  async "a queue outlives the hold of the thread that posted into it"() {
    const cq = await common(shared(lci.alloc_cq_x));
    if (thread === 1) lci.post_recv(me, null, 31, cq);
    if (thread !== 0) lci.free_cq(cq);
    await exchange(0);
    if (thread !== 0) return;
    lci.post_send_x(me, body_of(1), 31).remote_thread(1)();
    same((await lci.cq_pop_x(cq).promise()).buffer, body_of(1));
  },

  async "handles are checked, and a freed device is an error for those who attached it"() {
    refuses("LCI_INVALID_ARGUMENT", () => lci.share(lci.alloc_cq()));
    refuses("LCI_INVALID_ARGUMENT", () => lci.share(lci.alloc_handler(() => {})));
    const handle = lci.share(device);
    assert.equal(lci.attach(handle), device);
    await lci.send_value(peer, handle);
    const forged = { ...handle, lci_handle: handle.lci_handle.replace(/\d/, "9$&") };
    for (const wrong of [await lci.recv_value(peer), forged, null, 7])
      refuses("LCI_INVALID_ARGUMENT", () => lci.attach(wrong));

    const brief = await common(shared(lci.alloc_device_x));
    const [brief_handle, sync] = [lci.share(brief), lci.alloc_sync()];
    lci.post_recv_x(peer, null, 9, sync).device(brief)();
    await exchange(0);
    if (thread === 0) lci.free_device(brief);
    assert.equal(lci.sync_wait(sync)[0].error.code, "LCI_CANCELLED");
    refuses("LCI_FREED", lci.post_send_x(peer, new Uint8Array(1)).device(brief));
    refuses("LCI_FREED", () => lci.attach(brief_handle));
  },
};

await each_case(cases, async (body) => {
  await body();
  lci.wait_drained();
  await exchange(0);
  lci.barrier();
  await exchange(0);
});
// The owner finalises at once, and its device must serve the others until they do too.
if (thread !== 0) {
  await new Promise((resolve) => setTimeout(resolve, 100));
  const sent = lci.post_send_x(peer, body_of(8), thread).device(device).promise();
  same(lci.post_recv_x(peer, null, thread).device(device)().buffer, body_of(8));
  await sent;
}
// Finalisation delivers a guest's queued messages, and refuses its unmatched ones.
let handled = 0;
const [sent, own_engine] = [lci.alloc_counter(), lci.alloc_matching_engine_x().uid(99)()];
lci
  .register_rcomp_x(lci.alloc_handler(() => void handled++))
  .rcomp(900 + thread)
  .device(device)();
for (let index = 0; index < EACH; index++)
  lci
    .post_am_x(peer, body_of(6), 900 + thread, sent)
    .device(device)
    .allow_retry(false)();
lci
  .post_send_x(peer, body_of(8), 0, sent)
  .device(device)
  .matching_engine(own_engine)
  .allow_retry(false)();
lci.g_runtime_fina();
assert.equal(handled, EACH);
console.log("finalised");
