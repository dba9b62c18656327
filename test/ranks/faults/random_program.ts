// Every thread of every rank works out the same random program from a seed, plays its own part, and
// checks what it gets against a model. Arguments: the seed, the number of rounds, and perhaps
// the route to the next rank.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import { collect_garbage, pattern, same, seeded, until } from "../../support/kit.ts";

const [seed, rounds] = process.argv.slice(2).map(Number);
const STEPS = 60;
const SLICE = 2 ** 18 + 4096;
const BOUNDARIES = [0, 40, 256, 1024, 8192, 16384, 32768, 65536, SLICE - 1];

lci.g_runtime_init();
const [, , , , route] = process.argv;
if (route) assert.equal(lci.get_route((lci.get_rank_me() + 1) % lci.get_rank_n()), route);
const threads = lci.get_thread_n();
const workers = lci.get_rank_n() * threads;
const me = lci.get_rank_me() * threads + lci.get_thread_me();
const place = (worker) => [Math.floor(worker / threads), worker % threads];
const to = (worker, make) => make(place(worker)[0]).remote_thread(place(worker)[1]);
const [common, own] = [seeded(seed), seeded(seed * 1000 + me + 1)];
const pick = (random, choices) => choices[random(choices.length)];
const all = Array.from({ length: workers }, (_, worker) => worker);

async function exchange(value) {
  const sent = all.map((worker) => to(worker, (rank) => lci.send_value_x(rank, value, me))());
  const values = await Promise.all(all.map((worker) => lci.recv_value(place(worker)[0], worker)));
  await Promise.all(sent);
  return values;
}

// A region has a counter, then a slice for each origin. The model holds this origin's slices.
const region = me % 2 ? lci.alloc_memory(8 + workers * SLICE) : new Uint8Array(8 + workers * SLICE);
const rmrs = (await exchange(lci.get_rmr(lci.register_memory(region)).pack())).map((bytes) =>
  lci.unpack_rmr(bytes),
);
const slices = all.map(() => new Uint8Array(SLICE));
let counted = 0;
const expected = all.map(() => []);
const signalled = lci.register_rcomp(
  lci.alloc_handler((status) => {
    const check = expected[status.rank * threads + status.thread].shift();
    check(status);
  }),
);

/** Posts in one of the ways that do not block, and resolves to the final status. */
async function finish(builder) {
  const way = own(4);
  if (way === 0) return builder.promise();
  const comp = way === 1 ? lci.alloc_sync() : lci.alloc_cq();
  builder
    .comp(comp)
    .allow_done(own(2) === 0)
    .allow_retry(own(2) === 0);
  let status = until(builder);
  if (status.is_posted())
    status = way === 1 ? (await comp.ready())[0] : await lci.cq_pop_x(comp).promise();
  lci.free_comp(comp);
  assert.ifError(status.error);
  return status;
}

function draw_step(id) {
  const size = Math.max(
    pick(common, BOUNDARIES) + common(3) - 1 - (common(3) ? 0 : common(5000)),
    0,
  );
  const protocols = [
    "auto",
    "auto",
    "rendezvous",
    ...(size <= 65536 ? ["eager"] : []),
    ...(size <= 256 ? ["inject"] : []),
  ];
  return {
    id,
    size,
    kind: pick(common, ["send", "send", "am", "put", "get", "atomic", "value"]),
    from: common(workers),
    at: common(workers),
    tag: pick(common, [0n, 1n, 2n ** 57n]),
    protocol: pick(common, protocols),
    offset: common(SLICE - size + 1),
  };
}

/** Tags repeat, so matching must keep order. They name the sender, as receives do not. */
const tag_of = ({ tag, from }) => tag * 64n + BigInt(from);

function outgoing(step, builder) {
  return builder.protocol(step.protocol).comp_semantic(own(4) ? "memory" : "network");
}

/** Accesses to one target take turns, so that the model is exact. */
const turns = all.map(() => Promise.resolve());
function in_turn({ at }, work) {
  turns[at] = turns[at].then(work);
  return turns[at];
}

const ORIGIN = {
  send: (step, data) =>
    finish(
      outgoing(
        step,
        to(step.at, (rank) => lci.post_send_x(rank, data, tag_of(step))),
      ).synchronous(own(5) === 0),
    ),
  am: (step, data) =>
    finish(
      outgoing(
        step,
        to(step.at, (rank) => lci.post_am_x(rank, data, signalled)),
      ).tag(step.id),
    ),
  value: (step, data) =>
    to(step.at, (rank) => lci.send_value_x(rank, { id: step.id, data }, workers + me))(),
  put: (step, data) =>
    in_turn(step, async () => {
      const [rank] = place(step.at);
      slices[step.at].set(data, step.offset);
      await finish(
        outgoing(step, lci.post_put_x(rank, data, rmrs[step.at], 8 + me * SLICE + step.offset)),
      );
      await lci.flush_x(rank).promise();
    }),
  get: (step) =>
    in_turn(step, async () => {
      const got = new Uint8Array(step.size);
      await finish(
        lci.post_get_x(place(step.at)[0], got, rmrs[step.at], 8 + me * SLICE + step.offset),
      );
      same(got, slices[step.at].subarray(step.offset, step.offset + step.size), `get ${step.id}`);
    }),
  atomic: (step) => finish(lci.post_atomic_x(place(step.at)[0], "add", step.size, rmrs[step.at])),
};

const TARGET = {
  async send(step) {
    const buffer = own(3) ? new Uint8Array(step.size + own(9)) : null;
    const status = await finish(
      lci.post_recv_x(own(3) ? place(step.from)[0] : lci.ANY_SOURCE, buffer, tag_of(step)),
    );
    assert.deepEqual([status.rank, status.thread, status.size], [...place(step.from), step.size]);
    same(status.buffer.subarray(0, step.size), pattern(step.size, step.id), `send ${step.id}`);
  },
  async value(step) {
    const value = await lci.recv_value(place(step.from)[0], workers + step.from);
    assert.deepEqual(value, { id: step.id, data: pattern(step.size, step.id) });
  },
  atomic(step) {
    counted += step.size;
  },
};

for (let round = 0; round < rounds; round++) {
  const steps = Array.from({ length: STEPS }, (_, index) => draw_step(round * STEPS + index));
  for (const step of steps.filter(({ kind, at }) => kind === "am" && at === me)) {
    expected[step.from].push(({ tag, buffer }) => {
      assert.equal(tag, step.id);
      same(buffer, pattern(step.size, step.id), `active message ${step.id}`);
    });
  }
  assert.deepEqual(
    await exchange(round),
    all.map(() => round),
  );
  const running = [];
  for (const step of steps) {
    if (step.at === me) running.push(TARGET[step.kind]?.(step));
    if (step.from === me) running.push(ORIGIN[step.kind](step, pattern(step.size, step.id)));
    if (own(200) === 0) collect_garbage();
    if (own(4) === 0) lci.progress();
  }
  await Promise.all([
    ...running,
    lci.progress_until_x(() => expected.every((line) => line.length === 0)).promise(),
  ]);
}
await exchange("done");
assert.equal(Buffer.from(region.subarray(0, 8)).readBigUInt64LE(), BigInt(counted));
lci.g_runtime_fina();
console.log("finalised");
