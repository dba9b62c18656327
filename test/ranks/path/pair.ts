// Two ends, as two ranks or as two threads of one, with the interconnect kinds named after the route.
import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";
import { each_case, pattern, refuses, rejects, same, seeded } from "../../support/kit.ts";

const { path_create_x, path_destroy, path_recv, path_send, path_send_test } = paths;
const [socket_route, ...kinds] = process.argv.slice(2);

lci.g_runtime_init();
const is_threaded = lci.get_rank_n() === 1;
const me = is_threaded ? lci.get_thread_me() : lci.get_rank_me();
const other = is_threaded ? { rank: 0, thread: 1 - me } : { rank: 1 - me, thread: 0 };
const [is_a, endpoint] = [me === 0, "AB"[me]];

function meet() {
  lci.post_send_x(other.rank, new Uint8Array(0), 5).remote_thread(other.thread)();
  lci.post_recv(other.rank, null, 5);
}

function interconnect(kind, id) {
  if (kind !== "Socket") return `${kind} -ID=${id}`;
  const address = is_a ? "-client -IP=127.0.0.1" : "-server -IP=Any -reuse";
  return `Socket ${address} -port=${4000 + id}`;
}

const cases = {
  "messages of all sizes land at their offsets, both ways"({ create, kind, is_pointer }) {
    const sizes = [0, 100, 20_000, 3_000_000];
    const path = create(sizes, is_pointer ? sizes : sizes.map((size) => size + me * 7))();
    assert.equal(path.route, kind.endsWith("Socket") ? socket_route : "shm");
    assert.deepEqual(path.peer, other);
    const random = seeded(11);
    for (let round = 0; round < 60; round++) {
      const index = round % 4;
      const size = round < 8 ? sizes[index] : random(sizes[index] + 1) >> random(8);
      const from = random(sizes[index] - size + 1);
      const to = is_pointer ? from : random(sizes[index] - size + 1);
      if ((round >> 2) % 2 === me) {
        path_recv(path, 0);
        path.send_buffers[index].set(pattern(size, round), from);
        assert.equal(path_send(path, index, size, from, to), true);
      } else {
        const buffer = path.recv_buffers[index].fill(0);
        path_send(path, 0, 0);
        assert.deepEqual(path_recv(path, index), { size, offset: to });
        same(buffer.subarray(to, to + size), pattern(size, round));
        assert.ok(!buffer[to - 1] && !buffer[to + size]);
      }
    }
    path_destroy(path);
    refuses("LCI_FREED", () => path_recv(path));
    refuses("LCI_FREED", () => path_destroy(path));
  },

  "only the pointer kinds share a buffer, and no other needs a round trip"({ create, is_pointer }) {
    const path = create([64], [64])();
    if (is_a) path.send_buffers[0].fill(9);
    meet();
    assert.equal(path.recv_buffers[0][63], is_pointer && !is_a ? 9 : 0);
    meet();
    if (is_a) path_send(path);
    else assert.deepEqual([path_recv(path).size, path.recv_buffers[0][63]], [64, 9]);
    if (is_pointer) refuses("LCI_OUT_OF_BOUNDS", () => path_send(path, 0, 1, 0, 1));
    path_destroy(path);
  },

  "the user's own memory serves as buffers"({ create, is_pointer }) {
    const memory = is_pointer ? lci.alloc_memory(80) : new Uint8Array(80);
    const numbers = new Float64Array(memory.buffer, memory.byteOffset + 16, 4);
    if (is_pointer) {
      refuses("LCI_INVALID_ARGUMENT", create([memory], [8]));
      refuses("LCI_INVALID_ARGUMENT", create([8], [new Uint8Array(8)]));
    }
    const path = create([is_pointer ? 32 : new ArrayBuffer(32)], [numbers])();
    path.send_buffers[0].set(new Uint8Array(Float64Array.of(1, 2, 3, me).buffer));
    path_send(path);
    path_recv(path);
    path_destroy(path);
    assert.deepEqual([...numbers], [1, 2, 3, 1 - me]);
  },

  "a flood of messages keeps its order, and outlasts its sender's end"({ create }) {
    const path = create([80_000], [80_000])();
    const size_of = (i) => (i % 500 === 1 ? 70_000 : i % 3);
    for (let i = 0; is_a && i < 5000; i++) path_send(path, 0, size_of(i), i, i);
    if (is_a) path[Symbol.dispose]();
    meet();
    if (is_a) return;
    for (let i = 0; i < 5000; i++)
      assert.deepEqual(path_recv(path), { size: size_of(i), offset: i });
    refuses("LCI_PEER_FAILED", () => path_recv(path));
    refuses("LCI_PEER_FAILED", () => path_send(path));
    path_destroy(path);
  },

  "non-blocking sends end with their test, when polling too"({ create }) {
    const sizes = [1 << 20, 8];
    const path = create(sizes, sizes).nonblocking(true).polling(true)();
    for (const index of [0, 1]) {
      path.send_buffers[index].set(pattern(sizes[index], me));
      path_send(path, index);
      refuses("LCI_INVALID_ARGUMENT", () => path_send(path, index));
    }
    for (const index of [1, 0]) {
      path_recv(path, index);
      same(path.recv_buffers[index], pattern(sizes[index], 1 - me));
      assert.equal(path_send_test(path, index), true);
    }
    path_destroy(path);
  },

  "messages keep their order across buffers"({ create }) {
    const sizes = [2 << 20, 0, 70_000];
    const path = create(sizes, sizes).nonblocking(true).recv_finish_timeout(60_000)();
    for (let round = 1; round <= 10; round++) {
      if (is_a) {
        for (const index of [0, 2]) path.send_buffers[index].fill(round);
        for (const index of [0, 2, 1]) path_send(path, index);
        for (const index of [1, 0, 2]) path_send_test(path, index);
      } else {
        path_recv(path, 1);
        for (const index of [0, 2]) assert.equal(path.recv_buffers[index].at(-1), round);
        for (const index of [0, 2]) assert.equal(path_recv(path, index).size, sizes[index]);
      }
      meet();
    }
    path_destroy(path);
  },

  async "a gather that gives up loses nothing"({ create }) {
    const fan = [1, 2].map((id) => create([8], [8], id)());
    if (is_a) {
      for (const size of [2, 3]) path_send(fan[0], 0, size);
      path_send(fan[1], 0, 0);
      meet();
      for (const size of [4, 5]) path_send(fan[1], 0, size);
    } else {
      // Each of the two gathers then finds a message on the first path.
      path_recv(fan[1]);
      const stop = new AbortController();
      const gather = paths.path_gather_recv_x(fan);
      const both = [0, 1].map(() => gather.clone().signal(stop.signal).promise());
      stop.abort();
      await Promise.all(both.map((each) => rejects("LCI_CANCELLED", each)));
      refuses("LCI_TIMEOUT", gather.clone().timeout(5));
      meet();
      const sizes = [0, 1].flatMap(() => gather().map(({ size }) => size));
      assert.deepEqual(sizes, [2, 4, 3, 5]);
    }
    for (const path of fan) path_destroy(path);
  },

  "a barrier that is given up halfway lets nobody through a later one"({ create }) {
    const path = create([0], [0])();
    const tree = is_a ? { parent: null, children: [path] } : { parent: path, children: [] };
    const barrier = paths.path_barrier_x(tree);
    if (is_a) refuses("LCI_TIMEOUT", barrier.clone().timeout(5));
    meet();
    barrier();
    if (!is_a) refuses("LCI_TIMEOUT", barrier.clone().timeout(20));
    if (!is_a) refuses("LCI_CANCELLED", barrier);
    meet();
    if (is_a) refuses("LCI_PEER_FAILED", () => [barrier(), barrier()]);
    path_destroy(path);
  },

  "a reduction takes buffers at any address"({ create, is_pointer }) {
    const memory = is_pointer ? lci.alloc_memory(20) : new Uint8Array(20);
    const path = create([16], [Buffer.from(memory.buffer, memory.byteOffset + 3, 16)])();
    const tree = is_a ? { parent: null, children: [path] } : { parent: path, children: [] };
    const data = Float64Array.of(1, me);
    paths.path_reduce_x(tree, data, "sum").scatter_result(true)();
    assert.deepEqual([...data], [2, 1]);
    path_destroy(path);
  },

  async "reductions that overlap go one after the other"({ create, is_pointer }) {
    if (is_pointer) return;
    const path = await create([8], [8]).promise();
    const tree = is_a ? { parent: null, children: [path] } : { parent: path, children: [] };
    const sums = [1, 10, 100].map((value) => Float64Array.of(value));
    const reducing = (sum) => paths.path_reduce_x(tree, sum, "sum").scatter_result(true);
    const earlier = [reducing(sums[0]).promise(), paths.path_barrier_x(tree).promise()];
    earlier.push(reducing(sums[1]).promise());
    reducing(sums[2])();
    await Promise.all(earlier);
    assert.equal(sums.join(), "2,20,200");
    path_destroy(path);
  },

  async "promises keep their order, and a blocking send stands behind them"({ create }) {
    const path = await create([300_000], [300_000]).promise();
    const sizes = Array.from({ length: 40 }, (_, i) => (i % 4 === 0 ? 250_000 + i : i));
    const receives = [...sizes, 77].map(() => paths.path_recv_x(path).promise());
    const sends = sizes.map((size) => paths.path_send_x(path, 0, size).promise());
    path_send(path, 0, 77);
    assert.ok((await Promise.all(sends)).every((sent) => sent === true));
    const received = await Promise.all(receives);
    assert.deepEqual(
      received.map(({ size }) => size),
      [...sizes, 77],
    );
    const reader = paths.path_recv_x(path).promise();
    const code = is_a ? "LCI_FREED" : "LCI_PEER_FAILED";
    if (!is_a) await rejects(code, reader);
    await Promise.all([rejects(code, reader), paths.path_destroy_x(path).promise()]);
  },

  async "a receive that gives up loses nothing"({ create }) {
    for (const ms of [0, 5]) {
      const path = create([8], [8])
        .recv_start_timeout(ms)
        .polling(ms === 0)();
      assert.equal(path_recv(path), null);
      assert.equal(await paths.path_recv_x(path).promise(), null);
      meet();
      path_destroy(path);
    }
    const path = create([8], [8])();
    refuses("LCI_TIMEOUT", paths.path_recv_x(path).timeout(2));
    await rejects("LCI_TIMEOUT", paths.path_recv_x(path).timeout(2).promise());
    const stop = new AbortController();
    setTimeout(() => stop.abort(), 2);
    await rejects("LCI_CANCELLED", paths.path_recv_x(path).signal(stop.signal).promise());
    refuses("LCI_CANCELLED", paths.path_send_x(path, 0, 1).signal(AbortSignal.abort()));
    meet();
    path_send(path, 0, 3);
    assert.equal(path_recv(path).size, 3);
    path_destroy(path);
  },

  "creating and destroying time out, and the id is then free again"({ create }) {
    if (is_a) refuses("LCI_TIMEOUT", create([8], [8]).create_timeout(10));
    meet();
    if (!is_a) refuses("LCI_TIMEOUT", create([8], [8]).timeout(10));
    meet();
    const path = create([8], [8]).destroy_timeout(is_a ? 10 : Infinity)();
    refuses("LCI_INVALID_ARGUMENT", create([8], [8]));
    if (is_a) refuses("LCI_TIMEOUT", () => path_destroy(path));
    else refuses("LCI_PEER_FAILED", () => path_recv(path));
    meet();
    if (!is_a) path_destroy(path);
  },

  "paths come and go beside one that stays"({ create }) {
    const lasting = create([4], [4], 2)();
    for (let round = 0; round < 15; round++) {
      const builder = create([4], [4]);
      if (round % 3 === me) builder.remote_rank(other.rank).remote_thread(other.thread);
      const path = builder();
      for (const each of [path, lasting]) path_send(each, 0, round % 5);
      for (const each of [lasting, path]) assert.equal(path_recv(each).size, round % 5);
      if (round % 2 === 0) path_destroy(path);
      else path[Symbol.dispose]();
    }
    path_destroy(lasting);
  },

  "mistakes are refused, and the path goes on"({ create, is_pointer }) {
    refuses("LCI_INVALID_ARGUMENT", create(is_a ? [8, 8] : [8], [8]));
    const path = create([16], [8])();
    refuses("LCI_INVALID_ARGUMENT", () => path_send(path, 1));
    refuses("LCI_INVALID_ARGUMENT", () => path_recv(path, 1));
    refuses("LCI_INVALID_ARGUMENT", () => path_send(path, 0, 1, 16));
    refuses("LCI_INVALID_ARGUMENT", () => path_send(path, 0, undefined, 17));
    refuses("LCI_INVALID_ARGUMENT", () => path_send(path, 0, 1.5));
    refuses(is_pointer ? "LCI_INVALID_ARGUMENT" : "LCI_OUT_OF_BOUNDS", () => path_send(path, 0, 9));
    refuses("LCI_OUT_OF_BOUNDS", () => path_send(path, 0, 1, 0, 8));
    path_send(path, 0, 0, 8, 8);
    assert.deepEqual(path_recv(path), { size: 0, offset: 8 });
    path_destroy(path);
  },
};

const of_every_kind = kinds.flatMap((kind) => {
  const create = (sends, receives, id = 1) =>
    path_create_x(interconnect(kind, id), endpoint, sends, receives);
  const given = { kind, create, is_pointer: kind.endsWith("Pointer") };
  return Object.entries(cases).map(([name, body]) => [`${kind}: ${name}`, () => body(given)]);
});

async function named_memory() {
  const name = `block of ${me}`;
  const mine = paths.alloc_named_memory(name, 5000);
  mine.bytes.fill(me + 1);
  const theirs = await paths.open_named_memory_x(`block of ${1 - me}`).promise();
  meet();
  theirs.bytes[0] = theirs.bytes[4999] + 10;
  meet();
  assert.equal(mine.bytes[0], me + 11);
  refuses("LCI_TIMEOUT", paths.open_named_memory_x("nobody's").timeout(5));
  paths.free_named_memory(theirs);
  refuses("LCI_FREED", () => paths.free_named_memory(theirs));
  meet();
  assert.equal(paths.alloc_named_memory(name, 8).bytes[0], 0);
  meet();
  // The owner may replace a block between its answer and the mapping.
  for (let round = 0; round < 200; round++) {
    paths.alloc_named_memory(name, 8);
    assert.equal(paths.open_named_memory(`block of ${1 - me}`).bytes.length, 8);
    meet();
  }
}

await each_case({ ...Object.fromEntries(of_every_kind), named_memory }, async (body) => {
  await body();
  meet();
});

const left_open = path_create_x(interconnect(kinds[0], 9), endpoint, [8], [8])();
const reader = paths.path_recv_x(left_open).promise();
reader.catch(() => {});
meet();
lci.g_runtime_fina();
// The peer may have been the first to finalise.
await assert.rejects(reader, { code: /^LCI_(FREED|PEER_FAILED)$/ });
left_open[Symbol.dispose]();
if (is_a) console.log("finalised");
