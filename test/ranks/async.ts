// Promises, time-outs and values, on a ring of two ranks or more. Argument: the route.
import assert from "node:assert/strict";
import { createServer, get } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import * as lci from "../../src/index.ts";
import {
  compute_until,
  pattern,
  refuses,
  rejects,
  run_cases,
  same,
  seeded,
} from "../support/kit.ts";

const NOTHING = new Uint8Array(0);
// The full counts on shared memory; the network libraries take 10 to 30 times as long for each.
const scale = process.argv[2] === "shm" && process.versions.bun ? 1 : 10;

function pause(ms) {
  const end = performance.now() + ms;
  compute_until(() => performance.now() > end);
}

async function echo({ next, prev }, value) {
  return (await Promise.all([lci.recv_value(prev), lci.send_value(next, value)]))[0];
}

await run_cases({
  async "100,000 promised sends arrive in order"({ next, prev }) {
    const numbers = Int32Array.from({ length: 100_000 / scale }, (_, index) => index);
    const inbox = new Int32Array(numbers.length);
    const each = (builder) =>
      Array.from(numbers, (index) =>
        builder
          .size(4)
          .offset(index * 4)
          .promise(),
      );
    const sent = each(lci.post_send_x(next, numbers));
    await Promise.all([...sent, ...each(lci.post_recv_x(prev, inbox))]);
    assert.deepEqual(inbox, numbers);
  },

  async "a synchronizer and a queue are awaited, and handlers run meanwhile"({ next }) {
    const [sync, cq] = [lci.alloc_sync_x().threshold(2)(), lci.alloc_cq()];
    const handled = [];
    const ids = [lci.alloc_handler(({ tag }) => handled.push(tag)), sync, cq].map((comp) =>
      lci.register_rcomp(comp),
    );
    for (const id of ids)
      for (const tag of [1, 2]) await lci.post_am_x(next, NOTHING, id).tag(tag).promise();
    assert.deepEqual(
      (await sync.ready()).map(({ tag }) => tag),
      [1, 2],
    );
    const popped = [];
    for await (const { tag } of cq) if (popped.push(tag) === 2) lci.free_cq(cq);
    assert.deepEqual(
      [handled, popped],
      [
        [1, 2],
        [1, 2],
      ],
    );
    await rejects("LCI_TIMEOUT", sync.ready({ timeout: 5 }));
  },

  async "a signal cancels any number of operations, and a later message stays receivable"({
    next,
    prev,
  }) {
    const controller = new AbortController();
    const receive = lci.post_recv_x(prev, null, 3).signal(controller.signal);
    const pending = Array.from({ length: 1000 }, () => rejects("LCI_CANCELLED", receive.promise()));
    pending.push(rejects("LCI_CANCELLED", lci.recv_value_x(prev).signal(controller.signal)()));
    setTimeout(() => controller.abort(), 5);
    await Promise.all([...pending, rejects("LCI_CANCELLED", receive.promise())]);
    await rejects("LCI_CANCELLED", receive.promise());
    await lci.barrier_x().promise();
    await lci.post_send_x(next, pattern(9, 1), 3).promise();
    same((await lci.post_recv_x(prev, null, 3).promise()).buffer, pattern(9, 1));
  },

  async "a send that times out unmatched is never received"({ next, prev }) {
    await rejects(
      "LCI_TIMEOUT",
      lci.post_send_x(next, pattern(100_000, 1), 4).timeout(5).promise(),
    );
    await rejects(
      "LCI_TIMEOUT",
      lci.post_send_x(next, NOTHING, 4).synchronous(true).timeout(5).promise(),
    );
    await rejects("LCI_TIMEOUT", lci.send_value_x(next, [new Uint8Array(100_000)]).timeout(5)());
    await lci.post_send_x(next, NOTHING, 5).promise();
    await lci.post_recv_x(prev, null, 5).promise();
    assert.ok(lci.probe(prev, 4).is_retry());
    assert.equal(await echo({ next, prev }, "later"), "later");
  },

  async "10,000 races of a time-out against an arrival lose and double nothing"({ me, n }) {
    const peer = me ^ 1;
    const [random, number] = [seeded(me), new Int32Array(1)];
    let timeouts = 0;
    for (let race = 0; peer < n && race < 10_000 / scale; race++) {
      if (me % 2 === 1) {
        await lci.post_recv_x(peer, NOTHING, 7).promise();
        pause(race % 50 === 0 ? 6 : random(60) / 1000);
        await lci.post_send_x(peer, Int32Array.of(race), 6).promise();
        continue;
      }
      // Time-outs are noticed on a coarse clock; a signal lets the race be run far more closely.
      const controller = new AbortController();
      const first = lci
        .post_recv_x(peer, number, 6)
        .timeout(random(60) / 1000)
        .signal(controller.signal)
        .promise();
      lci.post_send(peer, NOTHING, 7);
      if (race % 2 === 1) {
        for (let rounds = random(200); rounds > 0; rounds--) lci.progress();
        controller.abort();
      }
      await first.catch((error) => {
        assert.match(error.code, /^LCI_(TIMEOUT|CANCELLED)$/);
        if (error.code === "LCI_TIMEOUT") timeouts++;
        return lci.post_recv_x(peer, number, 6).promise();
      });
      assert.equal(number[0], race);
    }
    if (me % 2 === 0 && peer < n) assert.ok(timeouts > 0 && lci.probe(peer, 6).is_retry());
  },

  async "20,000 round trips with random pauses lose no wake-up"({ me, n }) {
    const peer = me ^ 1;
    const [random, number] = [seeded(me + 7), new Int32Array(1)];
    for (let trip = 0; peer < n && trip < 40_000 / scale; trip++) {
      if (trip % 2 === me % 2) {
        // Around the times at which a waiting thread stops spinning, and goes to sleep.
        const kind = random(400);
        if (kind === 0) await sleep(random(4));
        else if (kind < 20) pause(random(500) / 1000);
        await lci.post_send_x(peer, Int32Array.of(trip), 8).promise();
      } else {
        const receive = lci.post_recv_x(peer, number, 8).timeout(30_000);
        await (random(4) === 0 ? receive() : receive.promise());
        assert.equal(number[0], trip);
      }
    }
  },

  async "timers, signals and a server go on under a saturating loop"({ me }) {
    const server = process.versions.bun
      ? Bun.serve({ hostname: "127.0.0.1", port: 0, fetch: () => new Response("") })
      : await new Promise((resolve) =>
          createServer((_, response) => response.end()).listen(0, "127.0.0.1", function () {
            resolve(this);
          }),
        );
    const port = server.port ?? server.address().port;
    let is_served = false;
    Promise.all([
      sleep(5),
      new Promise(
        (resolve) => process.once("SIGUSR2", resolve) && process.kill(process.pid, "SIGUSR2"),
      ),
      new Promise((resolve) =>
        get({ host: "127.0.0.1", port, agent: false }, (response) =>
          response.resume().on("end", resolve),
        ),
      ),
    ]).then(() => {
      is_served = true;
    });
    for (const end = performance.now() + 30_000; !is_served; ) {
      await lci.post_send_x(me, NOTHING, 9).promise();
      await lci.post_recv_x(me, NOTHING, 9).promise();
      assert.ok(performance.now() < end, "the event loop is starved");
    }
    await (server.stop?.(true) ?? server.close());
  },

  async "values arrive as they were"(ring) {
    const large = Float64Array.from({ length: 300_000 }, (_, index) => index / 3);
    for (const value of [
      undefined,
      null,
      [0, -0, NaN, -Infinity, 2 ** 53, 1n, -(2n ** 100n), "", "naïve 🙂", "\ud800"],
      { nested: { map: new Map([[{ key: 1 }, new Set([new Date(-1)])]]), missing: undefined } },
      JSON.parse('{"__proto__": 1, "constructor": 2, "\\u0000": ["Map", []], "toJSON": 3}'),
      [
        Buffer.from("abc"),
        new Int16Array(9).fill(7).subarray(2, 5),
        new BigInt64Array(2),
        new ArrayBuffer(3),
        /a/gi,
      ],
      { large, again: large.subarray(1), inside: new Map([[1, new Uint8Array(32768)]]) },
      "long ".repeat(100_000),
    ])
      assert.deepEqual(await echo(ring, value), value);
    const error = await echo(
      ring,
      new lci.LciError("LCI_LIMIT", "far", { rank: 2, cause: new RangeError("deep") }),
    );
    assert.deepEqual(
      [String(error), error.code, error.rank, String(error.cause)],
      ["LciError: far", "LCI_LIMIT", 2, "RangeError: deep"],
    );
  },

  async "values keep their order and their own tags, and tell their sender"({ next, prev }) {
    const values = [1, new Uint8Array(90_000).fill(2), 3];
    lci.post_send(next, NOTHING, 11);
    const sent = values.map((value) => lci.send_value(next, value, 11));
    const received = await Promise.all(values.map(() => lci.recv_envelope(lci.ANY_SOURCE, 11)));
    assert.deepEqual(
      received,
      values.map((value) => ({ value, rank: prev, thread: 0, tag: 11 })),
    );
    await Promise.all([...sent, lci.post_recv_x(prev, null, 11).promise()]);
  },

  async "a large value goes on during a blocking call"({ me, next, prev }) {
    const value = [new Uint8Array(80_000).fill(3)];
    const sent = lci.send_value(next, value);
    const received = lci.recv_value(prev);
    if (me === 0) await received;
    lci.barrier();
    assert.deepEqual((await Promise.all([received, sent]))[0], value);
  },

  "a value that cannot be sent is refused at the sender"({ next }) {
    const circle = { inner: [] };
    circle.inner.push(circle);
    for (const value of [
      () => {},
      Symbol("s"),
      circle,
      new WeakMap(),
      Promise.resolve(),
      new URL("file:///"),
    ])
      refuses("LCI_INVALID_ARGUMENT", () => lci.send_value(next, { value }));
    assert.throws(() => lci.send_value(next, { a: [1, () => {}] }), /value\.a\[1\] is/);
  },
});
