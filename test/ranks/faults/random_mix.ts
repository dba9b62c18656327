// Random programs in which features meet: limits at both ends, policies and wildcards, shared devices,
// handlers that misbehave, regions that go while in use, repeated finalisation, and a death. Every
// buffer is overwritten as its operation ends. Arguments: the seed, and the rounds of each epoch.
import assert from "node:assert/strict";
import { undecided } from "../../../src/core/send/cancel.ts";
import * as lci from "../../../src/index.ts";
import { assert_balanced } from "../../support/accounts.ts";
import { pattern, same, seeded } from "../../support/kit.ts";

const [seed, rounds] = process.argv.slice(2).map(Number);
const [EPOCHS, STEPS, BURST] = [2, 24, 1500];
const SIZES = [0, 8, 41, 300, 5000, 65536, 65537, 300_000];
const POLICIES = ["rank_tag", "rank_only", "tag_only", "none"];
const [WIPED, THROWN] = [0xdd, "from a handler"];
const common = seeded(seed);
const pick = (random, choices) => choices[random(choices.length)];

// What a handler throws while the event loop progresses is uncaught.
process.on("uncaughtException", (error) => {
  if (error.message === THROWN) return;
  console.error(error);
  lci.abort(1);
});

function tolerating_handlers(call) {
  for (;;) {
    try {
      return call();
    } catch (error) {
      if (error.message !== THROWN) throw error;
    }
  }
}

async function epoch(is_last) {
  lci.g_runtime_init();
  const [rank, thread, threads] = [lci.get_rank_me(), lci.get_thread_me(), lci.get_thread_n()];
  const workers = Array.from({ length: lci.get_rank_n() * threads }, (_, worker) => worker);
  const me = rank * threads + thread;
  const own = seeded(common(1000) * 100 + me);
  const rank_of = (worker) => Math.floor(worker / threads);

  async function exchange(value) {
    const sent = workers.map((worker) =>
      lci.send_value_x(rank_of(worker), value, me).remote_thread(worker % threads)(),
    );
    const values = await Promise.all(
      workers.map((worker) => lci.recv_value(rank_of(worker), worker)),
    );
    await Promise.all(sent);
    return values;
  }

  const [is_shared, is_helped] = [common(2) === 0, common(3) === 0];
  const pool = lci
    .alloc_packet_pool_x()
    .packet_size(pick(own, [1024, 65536]))
    .npackets(pick(own, [4, 256]))();
  let device =
    is_shared && thread > 0
      ? undefined
      : lci.alloc_device_x().shared(is_shared).packet_pool(pool)();
  const handles = await exchange(is_shared && thread === 0 ? lci.share(device) : null);
  device ??= lci.attach(handles[rank * threads]);
  if (is_shared && is_helped && thread === 0) lci.start_progress_thread(device);
  const toward = (worker, builder) =>
    builder.device(device).remote_thread(is_shared ? 0 : worker % threads);

  /** By id: the size of each message so far. Then what this worker has sent and got. */
  const sizes = new Map();
  const [sent, got, wiped] = [new Map(), [], []];

  function limited(builder) {
    const fate = own(6);
    if (fate === 0) return builder.timeout(own(4));
    return fate === 1 ? builder.signal(AbortSignal.timeout(own(4))) : builder;
  }

  async function send(id, builder, data) {
    try {
      await limited(builder.tag(id)).promise();
      sent.set(id, "done");
    } catch (error) {
      assert.match(error.code, /LCI_TIMEOUT|LCI_CANCELLED/);
      sent.set(id, undecided.has(error) ? "undecided" : "cancelled");
    }
    data.fill(WIPED);
  }

  function take({ tag, size, buffer }) {
    same(buffer.subarray(0, size), pattern(sizes.get(tag), tag), `message ${tag}`);
    got.push(tag);
  }

  function receive(from, tag, policy, posted) {
    const buffer = own(2) ? null : new Uint8Array(SIZES.at(-1));
    const handler = lci.alloc_handler((status) => {
      if (status.is_error()) assert.match(status.error.code, /LCI_TIMEOUT|LCI_CANCELLED/);
      else take(status);
      if (buffer) wiped.push(buffer.fill(WIPED));
      posted.delete(handler);
    });
    posted.set(handler, undefined);
    const builder = lci
      .post_recv_x(from, buffer, tag, handler)
      .device(device)
      .matching_policy(policy);
    const answer = limited(builder).allow_done(false)();
    if (posted.has(handler)) posted.set(handler, answer);
    if (own(8) === 0) lci.cancel(answer);
  }

  const [echo, echoes] = [lci.alloc_counter(), lci.alloc_matching_engine()];
  const handler = lci.alloc_handler((status) => {
    take(status);
    const habit = status.tag % 8;
    if (habit === 0) throw new Error(THROWN);
    if (habit === 1)
      lci
        .post_send_x(rank, new Uint8Array(1), 1, echo)
        .matching_engine(echoes)
        .allow_retry(false)();
    if (habit === 1) tolerating_handlers(lci.post_recv_x(rank, null, 1).matching_engine(echoes));
  });
  lci.register_rcomp_x(handler).rcomp(thread).device(device)();

  async function access(rmr, worker) {
    const data = pattern(pick(own, SIZES.slice(1)), 1);
    const post = own(2) ? lci.post_put_x : lci.post_get_x;
    const builder = limited(post(rank_of(worker), data, rmr).device(device));
    const error = await builder.promise().then(
      () => same(data, pattern(data.length, 1), "an access"),
      (failure) => failure,
    );
    if (error)
      assert.match(error.code ?? error.message, /LCI_OUT_OF_BOUNDS|LCI_TIMEOUT|LCI_CANCELLED/);
    wiped.push(data.fill(WIPED));
  }

  async function round() {
    const is_allocated = own(2) === 0;
    const memory = is_allocated ? lci.alloc_memory(SIZES.at(-1)) : new Uint8Array(SIZES.at(-1));
    memory.set(pattern(memory.length, 1));
    const mr = lci.register_memory_x(memory).device(device)();
    const steps = Array.from({ length: STEPS + (common(4) === 0 ? BURST : 0) }, (_, index) => {
      const step = {
        id: sizes.size,
        from: pick(common, workers),
        at: pick(common, workers),
        kind: common(4),
        policy: pick(common, POLICIES),
      };
      sizes.set(step.id, pick(common, SIZES));
      // A burst of one pair fills its ring.
      if (index >= STEPS) sizes.set(step.id, 8);
      return index < STEPS ? step : { ...step, from: 0, at: workers.at(-1), kind: 0 };
    });
    const rmrs = (await exchange(lci.get_rmr(mr).pack())).map((bytes) => lci.unpack_rmr(bytes));
    const [running, posted, goes_at] = [[], new Map(), own(2 * STEPS)];
    for (const [index, { id, from, at, kind, policy }] of steps.entries()) {
      const data = from === me ? pattern(sizes.get(id), id) : null;
      if (at === me && kind > 1 && own(4) > 0)
        receive(own(2) ? rank_of(from) : lci.ANY_SOURCE, own(2) ? id : lci.ANY_TAG, policy, posted);
      if (from === me && kind === 0)
        running.push(send(id, toward(at, lci.post_am_x(rank_of(at), data, at % threads)), data));
      if (from === me && kind === 1) running.push(access(rmrs[at], at));
      if (from === me && kind > 1)
        running.push(
          send(
            id,
            toward(at, lci.post_send_x(rank_of(at), data))
              .matching_policy(policy)
              .synchronous(own(4) === 0),
            data,
          ),
        );
      if (index === goes_at && !is_allocated) {
        lci.deregister_memory(mr);
        wiped.push(memory.fill(WIPED));
      }
      if (index < STEPS && own(3) === 0) tolerating_handlers(lci.progress);
    }
    let is_over = false;
    const all_sent = Promise.all(running).then(() => {
      is_over = true;
    });
    await settle(posted, () => is_over);
    await all_sent;
    mr[Symbol.dispose]();
    if (is_allocated) lci.free_memory(memory);
    for (const buffer of wiped.splice(0))
      assert.ok(
        buffer.every((byte) => byte === WIPED),
        "a buffer was written after its end",
      );
  }

  /** Takes what no receive has, until all that was sent with success has come, and nothing else has. */
  async function settle(posted, is_over) {
    for (;;) {
      for (const answer of posted.values()) if (answer && own(3) === 0) lci.cancel(answer);
      for (const policy of POLICIES) {
        const { rank: from, tag } = lci
          .probe_x(lci.ANY_SOURCE, lci.ANY_TAG)
          .device(device)
          .matching_policy(policy)();
        if (from >= 0) receive(from, tag, policy, posted);
      }
      const reports = await exchange({ sent, got, is_over: is_over() && posted.size === 0 });
      const outcomes = new Map(reports.flatMap((report) => [...report.sent]));
      const ids = reports.flatMap((report) => report.got);
      const distinct = new Set(ids);
      assert.equal(distinct.size, ids.length, "a message came twice");
      for (const id of ids)
        assert.notEqual(outcomes.get(id), "cancelled", `message ${id} was cancelled, yet came`);
      const missing = [...outcomes].some(
        ([id, outcome]) => outcome === "done" && !distinct.has(id),
      );
      if (!missing && reports.every((report) => report.is_over)) return;
    }
  }

  for (let left = rounds; left > 0; left--) await round();
  // Posts that were given up run on unheard, and what they send must be taken too.
  const posted = new Map();
  let is_drained = false;
  lci
    .wait_drained_x()
    .device(device)
    .promise()
    .then(() => {
      is_drained = true;
    });
  for (let quiet = 0; quiet < 3; quiet++)
    await settle(
      posted,
      () => is_drained && lci.get_stats_x().device(device)().unexpected_bytes === 0,
    );
  tolerating_handlers(() => lci.progress());
  assert_balanced(device);
  await exchange("balanced");

  const victim = is_last && lci.get_rank_n() > 1 && common(2) === 0 ? lci.get_rank_n() - 1 : -1;
  if (rank === victim) {
    await lci
      .progress_until_x(() => false)
      .timeout(own(5) + 20)
      .promise()
      .catch(() => {});
    if (thread === 0) process.exit(0);
    await new Promise(() => setInterval(() => {}, 1000));
  } else if (victim >= 0) {
    const posts = SIZES.flatMap((size) => [
      toward(victim * threads, lci.post_send_x(victim, pattern(size, 1))).synchronous(true),
      lci.post_recv_x(victim, new Uint8Array(size)).device(device),
    ]);
    for (const { reason } of await Promise.allSettled(posts.map((post) => post.promise())))
      assert.equal(reason?.code, "LCI_PEER_FAILED");
  }
  lci.g_runtime_fina();
  return me;
}

let me = -1;
for (let left = EPOCHS; left > 0; left--) me = await epoch(left === 1);
if (me === 0) console.log("finalised");
