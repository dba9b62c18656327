import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as streams from "../../../src/stream/index.ts";
import { pattern, refuses, rejects, run_cases, same, seeded, until } from "../../support/kit.ts";
import { read_all, ring_of } from "./kit.ts";

const MODES = ["dynamic", "direct", "indirect"];
const MIB = 2 ** 20;
const SIZES = [1, 7, 300, 5000, 65537, 140_000, 600_000];

/** A barrier under which promises go on. */
const meet = () => lci.barrier_x().promise();
const recv = (stream, buffer) => streams.recv_x(stream, buffer);
const send = (stream, buffer) => streams.send_x(stream, buffer);

async function send_in_pieces(stream, bytes, random) {
  const pending = [];
  for (let at = 0, size = 0; at < bytes.length; at += size) {
    size = Math.min(1 + random(SIZES[random(SIZES.length)]), bytes.length - at);
    pending.push(send(stream, bytes).offset(at).size(size).promise());
    if (random(3) === 0) await Promise.all(pending.splice(0));
  }
  await Promise.all([...pending, streams.shutdown_x(stream).promise()]);
}

async function receive_in_pieces(stream, random, memory) {
  const chunks = [];
  const mr = lci.register_memory(memory);
  for (let is_over = false; !is_over; ) {
    const batch = Array.from({ length: 1 + random(4) }, async (_, slot) => {
      const size = SIZES[random(SIZES.length)];
      const place = slot * MIB + random(9);
      const buffer = random(2) ? memory.subarray(place, place + size) : new Uint8Array(size);
      const post = recv(stream, buffer).wait_all(random(2) === 0);
      if (buffer.buffer === memory.buffer && random(2)) post.mr(mr);
      const status = await post.promise();
      is_over ||= status.buffer === null;
      return buffer.slice(0, status.size);
    });
    chunks.push(...(await Promise.all(batch)));
  }
  lci.deregister_memory(mr);
  return Buffer.concat(chunks);
}

await run_cases({
  async "random sends and receives, in every mode"(job) {
    const memory = lci.alloc_memory(4 * MIB);
    for (const [round, mode] of [...MODES, "dynamic"].entries()) {
      using ring = ring_of(job, { mode, ring_size: round === 3 ? 50_001 : MIB });
      const [, got] = await Promise.all([
        send_in_pieces(ring.out, pattern(3 * MIB, job.me), seeded(round + job.me)),
        receive_in_pieces(ring.from, seeded(10 + round + job.me), memory),
      ]);
      same(got, pattern(3 * MIB, job.prev), mode);
      const { sent } = streams.get_stats(ring.out);
      const { received } = streams.get_stats(ring.from);
      assert.deepEqual([sent.bytes, received.bytes], [3 * MIB, 3 * MIB]);
      if (mode === "direct") assert.deepEqual([sent.indirect, received.switches], [0, 0]);
      if (mode === "indirect") assert.deepEqual([sent.direct, received.switches], [0, 1]);
    }
  },

  async "dynamic follows whichever end is ahead"(job) {
    using ring = ring_of(job);
    const [outbox, inbox] = [pattern(200_000, 1), lci.alloc_memory(200_000)];
    const reverse = new Uint8Array(1);
    for (let round = 0; round < 3; round++) {
      streams.send(ring.out, outbox);
      await meet();
      recv(ring.from, inbox.fill(0)).wait_all(true)();
      same(inbox, outbox);
      const receiving = recv(ring.from, inbox.fill(0)).promise();
      // This byte follows the advert, so the sender has that too.
      streams.send(ring.from, reverse);
      streams.recv(ring.out, reverse);
      streams.send(ring.out, outbox);
      await receiving;
      same(inbox, outbox);
      await meet();
    }
    const counts = { bytes: 1_200_000, direct: 3, indirect: 3, switches: 6 };
    assert.deepEqual(streams.get_stats(ring.out).sent, counts);
    assert.deepEqual(streams.get_stats(ring.from).received, counts);
  },

  async "messages keep their boundaries"(job) {
    const sizes = [0, 1, 0, 0, 63, 4096, 200_000, 0, 70_000, 5];
    for (const mode of MODES) {
      using ring = ring_of(job, { mode, messages: true, ring_size: 32768 });
      for (const any_size of [false, true]) {
        const receives = sizes.map((size, at) =>
          recv(ring.from, any_size ? null : new Uint8Array(size + (at % 2) * 200_000)).promise(),
        );
        await Promise.all(sizes.map((size, at) => send(ring.out, pattern(size, at)).promise()));
        for (const [at, { buffer, size }] of (await Promise.all(receives)).entries())
          same(buffer.subarray(0, size), pattern(sizes[at], at), mode);
      }
      const guarded = new Uint8Array(12);
      const sends = [pattern(100_000, 1), pattern(3, 2)].map((it) => send(ring.out, it).promise());
      await rejects("LCI_TRUNCATED", recv(ring.from, guarded).offset(2).size(8).promise());
      same(guarded, Uint8Array.of(0, 0, ...pattern(8, 1), 0, 0));
      same((await recv(ring.from, null).promise()).buffer, pattern(3, 2));
      await Promise.all(sends);
      streams.shutdown(ring.out);
      assert.equal(streams.recv(ring.from, guarded).buffer, null);
    }
  },

  async "small sends do not overtake large ones"(job) {
    using ring = ring_of(job);
    const whole = pattern(4 * 100_001, 2);
    const sends = [0, 1, 2, 3].flatMap((round) => [
      send(ring.out, whole)
        .offset(round * 100_001)
        .size(100_000)
        .promise(),
      send(ring.out, whole)
        .offset(round * 100_001 + 100_000)
        .size(1)
        .promise(),
    ]);
    const [got] = await Promise.all([
      read_all(ring.from),
      ...sends,
      streams.shutdown_x(ring.out).promise(),
    ]);
    same(got, whole);
  },

  "half-close, and a short wait-all at the end"(job) {
    using ring = ring_of(job);
    streams.send(ring.out, Float64Array.of(1.5, 2.5));
    assert.equal(streams.send(ring.out, new ArrayBuffer(0)).size, 0);
    streams.shutdown(ring.out);
    streams.shutdown(ring.out);
    refuses("LCI_FREED", () => streams.send(ring.out, pattern(1, 0)));
    const inbox = new Float64Array(4);
    assert.notEqual(streams.recv(ring.from, new Uint8Array(0)).buffer, null);
    const status = recv(ring.from, new DataView(inbox.buffer)).wait_all(true)();
    assert.deepEqual([status.size, status.rank, ...inbox], [16, job.prev, 1.5, 2.5, 0, 0]);
    for (const buffer of [inbox, null]) assert.equal(streams.recv(ring.from, buffer).buffer, null);
    streams.send(ring.from, pattern(9, 1));
    same(streams.recv(ring.out, null).buffer, pattern(9, 1));
  },

  async "a full ring holds the sender back"(job) {
    using ring = ring_of(job, { ring_size: 4096 });
    let is_sent = false;
    const sending = send(ring.out, pattern(20_000, 3)).promise();
    sending.then(() => (is_sent = true));
    await lci.progress_until_x(() => streams.get_stats(ring.from).received.bytes >= 4096).promise();
    await meet();
    assert.deepEqual([is_sent, streams.get_stats(ring.out).sent.bytes], [false, 4096]);
    // It has not begun, so it can be taken back.
    await rejects("LCI_TIMEOUT", send(ring.out, pattern(5, 0)).timeout(2).promise());
    await meet();
    const closing = streams.close_x(ring.out).promise();
    same(await read_all(ring.from), pattern(20_000, 3));
    await Promise.all([sending, closing]);
  },

  "thousands outstanding, through completion objects"(job) {
    const count = 1500;
    for (const mode of MODES) {
      using ring = ring_of(job, { mode, ring_size: 1000 });
      const [cq, sent] = [lci.alloc_cq(), lci.alloc_counter()];
      const [outbox, inbox] = [pattern(count * 3, 5), new Uint8Array(count * 3)];
      const receive = recv(ring.from, inbox).size(3).wait_all(true).comp(cq).allow_done(false);
      let done = 0;
      for (let at = 0; at < count; at++) {
        assert.ok(
          receive
            .offset(at * 3)
            .user_context(at)()
            .is_posted(),
        );
        if (
          send(ring.out, outbox)
            .offset(at * 3)
            .size(3)
            .comp(sent)()
            .is_done()
        )
          done++;
      }
      for (let at = 0; at < count; at++) assert.equal(until(() => lci.cq_pop(cq)).user_context, at);
      until(() => lci.counter_get(sent) + done === count);
      same(inbox, outbox);
      lci.barrier();
    }
  },

  "a handler may block on its stream"(job) {
    using ring = ring_of(job);
    const seen = [];
    const handler = lci.alloc_handler(({ buffer }) => {
      streams.send(ring.from, buffer);
      seen.push(streams.recv(ring.out, null).buffer[0]);
    });
    streams.send(ring.out, Uint8Array.of(job.me));
    recv(ring.from, null).comp(handler).allow_done(false)();
    until(() => seen.length > 0);
    assert.deepEqual(seen, [job.me]);
  },

  async "a receive that gives up loses nothing"(job) {
    for (const mode of MODES) {
      using ring = ring_of(job, { mode });
      const inbox = Buffer.from(new SharedArrayBuffer(200_000));
      refuses("LCI_TIMEOUT", () => recv(ring.from, inbox).timeout(1)());
      const cq = lci.alloc_cq();
      recv(ring.from, inbox).timeout(1).comp(cq)();
      assert.equal(until(() => lci.cq_pop(cq)).error.code, "LCI_TIMEOUT");
      await rejects("LCI_CANCELLED", recv(ring.from, inbox).signal(AbortSignal.abort()).promise());
      const control = new AbortController();
      const partial = recv(ring.from, inbox).wait_all(true).signal(control.signal).promise();
      const rest = recv(ring.from, new Uint8Array(150_000)).wait_all(true);
      const queued = mode === "dynamic" ? undefined : rest.promise();
      await meet();
      const whole = pattern(150_000, 8);
      await send(ring.out, whole).size(1000).promise();
      await lci.progress_until_x(() => streams.get_stats(ring.from).received.bytes > 0).promise();
      control.abort();
      await rejects("LCI_CANCELLED", partial);
      inbox.fill(0);
      const next = queued ?? rest.promise();
      await meet();
      await send(ring.out, whole).offset(1000).timeout(60_000).promise();
      same((await next).buffer, whole, mode);
      assert.ok(inbox.every((byte) => byte === 0));
    }
  },

  async "a send that gives up halfway aborts the stream"(job) {
    using ring = ring_of(job, { ring_size: 1024 });
    await rejects("LCI_TIMEOUT", send(ring.out, pattern(5000, 1)).timeout(5).promise());
    refuses("LCI_FREED", () => streams.recv(ring.out, null));
    await meet();
    // What falls short of a wait-all stays for a plain receive.
    refuses("LCI_PEER_FAILED", () => recv(ring.from, new Uint8Array(5000)).wait_all(true)());
    const inbox = new Uint8Array(5000);
    same(inbox.subarray(0, streams.recv(ring.from, inbox).size), pattern(1024, 1));
    refuses("LCI_PEER_FAILED", () => streams.recv(ring.from, inbox));
  },

  async "closing fails its receives, and the peer's sends"(job) {
    for (const mode of MODES) {
      using ring = ring_of(job, { mode, ring_size: 1024 });
      const buffers = [lci.alloc_memory(200_000), new Uint8Array(4), null];
      const receives = buffers.map((it) => rejects("LCI_FREED", recv(ring.from, it).promise()));
      const stuck = rejects("LCI_PEER_FAILED", send(ring.from, pattern(9000, 0)).promise());
      const shutting = rejects("LCI_PEER_FAILED", streams.shutdown_x(ring.from).promise());
      const closing = streams.close_x(ring.from).promise();
      await Promise.all(receives);
      for (const use of [streams.recv, streams.send, streams.shutdown, streams.to_duplex])
        refuses("LCI_FREED", () => use(ring.from, pattern(1, 0)));
      await meet();
      refuses("LCI_PEER_FAILED", () => streams.send(ring.out, pattern(9000, 0)));
      // The close waits for its send, until the peer closes too.
      streams.close(ring.out);
      await Promise.all([stuck, shutting, closing]);
    }
  },

  async "buffers that are transferred while posted"(job) {
    using ring = ring_of(job, { ring_size: 64 });
    const [inbox, outbox] = [new Uint8Array(8), pattern(100, 1)];
    const receiving = rejects("LCI_INVALID_ARGUMENT", recv(ring.from, inbox).promise());
    structuredClone(inbox, { transfer: [inbox.buffer] });
    lci.barrier();
    const sending = rejects("LCI_INVALID_ARGUMENT", send(ring.out, outbox).promise());
    structuredClone(outbox, { transfer: [outbox.buffer] });
    await receiving;
    same(recv(ring.from, new Uint8Array(64)).wait_all(true)().buffer, pattern(64, 1));
    await sending;
    refuses("LCI_PEER_FAILED", () => streams.recv(ring.from, null));
  },

  async "a transferred buffer that had taken bytes ends the receiving"(job) {
    using ring = ring_of(job, { messages: true, ring_size: 64 });
    const inbox = new Uint8Array(100_000);
    const receiving = rejects("LCI_INVALID_ARGUMENT", recv(ring.from, inbox).promise());
    const sending = rejects("LCI_PEER_FAILED", send(ring.out, pattern(100_000, 1)).promise());
    until(() => inbox[0] !== 0);
    structuredClone(inbox, { transfer: [inbox.buffer] });
    await Promise.all([receiving, sending]);
    refuses("LCI_CANCELLED", () => streams.recv(ring.from, null));
  },

  "a completion object may be freed before its stream"(job) {
    using ring = ring_of(job);
    using cq = lci.alloc_cq();
    assert.ok(streams.recv(ring.from, null, cq).is_posted());
    lci.barrier();
  },

  "what a handler throws comes out, and the other signals follow"(job) {
    using ring = ring_of(job);
    let calls = 0;
    const handler = lci.alloc_handler(() => assert.notEqual(++calls, 1));
    for (let count = 0; count < 3; count++) streams.recv(ring.from, null, handler);
    assert.throws(() => streams.abort(ring.from), assert.AssertionError);
    assert.equal(calls, 3);
    lci.barrier();
  },

  "what another's handler throws does not come out of a send that was posted"(job) {
    using ring = ring_of(job);
    const sent = lci.alloc_counter();
    const failing = lci.alloc_handler(() => assert.fail("from the handler"));
    // A signal from inside a handler stays due, and a patient send runs what is due.
    const status = lci.idiom.make_status({});
    lci.comp_signal(
      lci.alloc_handler(() => lci.comp_signal(failing, status)),
      status,
    );
    assert.ok(send(ring.out, pattern(300_000, 1)).comp(sent).allow_done(false)().is_posted());
    assert.throws(() => until(() => false), /from the handler/);
    until(() => lci.counter_get(sent) === 1);
    same(recv(ring.from, new Uint8Array(300_000)).wait_all(true)().buffer, pattern(300_000, 1));
  },

  "wrong arguments"(job) {
    using ring = ring_of(job);
    const bytes = new Uint8Array(8);
    using elsewhere = lci.register_memory(new Uint8Array(8));
    const resizable = new ArrayBuffer(8, { maxByteLength: 16 });
    for (const wrong of [
      send(ring.out, "text"),
      send(ring.out, null),
      send({}, bytes),
      send(ring.out, bytes).offset(4).size(5),
      send(ring.out, bytes).mr(elsewhere),
      send(ring.out, bytes).allow_done(false),
      recv(ring.from, resizable),
      recv(ring.from, bytes).mr(elsewhere),
      recv(ring.from, null).wait_all(true),
      streams.connect_x(job.n),
      streams.connect_x(0).mode("fast"),
      streams.listen_x(-1),
      streams.listen_x(1).ring_size(0),
      streams.accept_x(ring.out),
    ])
      refuses("LCI_INVALID_ARGUMENT", wrong);
    assert.equal(streams.get_stats(ring.out).sent.bytes, 0);
  },

  async "calls wait for a listener, and for room in its backlog"({ me, next, prev }) {
    refuses("LCI_TIMEOUT", () => streams.connect_x(next, 1).timeout(2)());
    let connected = 0;
    const calls = [0, 1, 2].map(async (number) => {
      using stream = await streams.connect_x(next, 1).promise();
      connected++;
      await send(stream, Uint8Array.of(me, number)).promise();
    });
    await meet();
    const listener = streams.listen_x(1).backlog(1)();
    refuses("LCI_INVALID_ARGUMENT", () => streams.listen(1));
    await calls[0];
    await meet();
    assert.equal(connected, 1);
    await meet();
    let number = 0;
    for await (using stream of listener) {
      assert.deepEqual([...(await read_all(stream))], [prev, number]);
      assert.deepEqual([stream.rank, stream.get_attr_port()], [prev, 1]);
      if (++number === 3) streams.close(listener);
    }
    await Promise.all(calls);
  },

  async "a closed listener refuses"({ next }) {
    const listener = streams.listen(2);
    refuses("LCI_TIMEOUT", () => streams.accept_x(listener).timeout(1)());
    await meet();
    refuses("LCI_INVALID_ARGUMENT", () => streams.connect_x(next, 2).messages(true)());
    using unaccepted = streams.connect(next, 2);
    await meet();
    const idle = streams.listen(3);
    const accepting = rejects("LCI_FREED", streams.accept_x(idle).promise());
    for (const closed of [listener, idle, idle]) streams.close(closed);
    await accepting;
    refuses("LCI_FREED", () => streams.accept(listener));
    refuses("LCI_PEER_FAILED", () => streams.recv(unaccepted, null));
    refuses("LCI_PEER_FAILED", () => streams.connect(next, 2));
  },

  "streams that are over leave nothing behind"(job) {
    for (let round = 0; round < 20; round++) {
      using ring = ring_of(job);
      streams.send(ring.out, pattern(100, round));
      if (round % 2) streams.abort(ring.out);
      lci.barrier();
    }
    using last = ring_of(job);
    // The ports' own route, and these two.
    until(() => last.out._connection.link.dispatcher.routes.size === 3);
    lci.barrier();
  },
});
