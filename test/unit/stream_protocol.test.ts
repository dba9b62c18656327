// The two state machines, joined by two ordered channels, under any interleaving.
import assert from "node:assert/strict";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { AdvertWait } from "../../src/stream/advert_wait.ts";
import { MODES } from "../../src/stream/protocol.ts";
import { Receiver } from "../../src/stream/receiver.ts";
import { Sender } from "../../src/stream/sender.ts";

const RUNS = { seed: 7, numRuns: 1000 };

class Model {
  sends = [];
  received = [];
  forth = [];
  back = [];
  pieces = [];
  next_byte = 0;

  constructor(rules, ring_size, machines = {}) {
    this.rules = rules;
    this.ring = new Uint8Array(ring_size);
    this.sender = new (machines.Sender ?? Sender)(rules, ring_size);
    this.receiver = new (machines.Receiver ?? Receiver)(rules, this.ring);
  }

  send(wanted) {
    const size = this.rules.messages ? wanted : Math.max(wanted, 1);
    const bytes = Uint8Array.from({ length: size }, () => (this.next_byte++ % 251) + 1);
    this.sends.push(bytes);
    this.sender.sends.push({ size, taken: 0, bytes });
  }

  recv(wanted, kind = "plain") {
    const size = kind === "any" ? 0 : this.rules.messages ? wanted : Math.max(wanted, 1);
    this.receiver.receives.push({
      bytes: kind === "any" ? null : new Uint8Array(size),
      size,
      wait_all: kind.endsWith("all") && !this.rules.messages,
      may_advertise: kind === "plain" || kind === "all",
      filled: 0,
      parts: null,
      truncated: false,
    });
  }

  withdraw(index) {
    const receive = this.receiver.receives[index];
    if (receive && this.receiver.withdraw(receive)) receive.is_over = true;
  }

  /** The bytes land at once, the earliest that they could. */
  transmit() {
    const { sender } = this;
    const piece = sender.next_direct() ?? (sender.can_go_indirect() && sender.next_indirect());
    if (!piece) return false;
    assert.ok(!piece.advert?.receive.is_over, "unsafe: a write into a buffer that was given back");
    const target = piece.advert ? piece.advert.receive.bytes.subarray(piece.advert.at) : this.ring;
    target.set(piece.send.bytes.subarray(piece.from, piece.from + piece.size), piece.to);
    this.forth.push(piece);
    this.pieces.push(piece);
    return true;
  }

  pause() {
    this.forth.push("pause");
  }

  arrive() {
    const piece = this.forth.shift();
    if (!piece) return false;
    const { receiver } = this;
    if (piece === "pause") {
      receiver.on_pause();
      return true;
    }
    if (piece.direct) {
      // The safety theorem.
      assert.ok(piece.advert.receive === receiver.receives[0], "unsafe: not the first receive");
      assert.ok(piece.advert.phase === receiver.phase, "unsafe: an advert of another phase");
      assert.ok(receiver.is_empty, "unsafe: it has overtaken bytes in the ring");
    }
    assert.ok(receiver.on_transfer(piece));
    return true;
  }

  step() {
    const step = this.receiver.step();
    if (step?.kind === "complete") {
      const { bytes, size, filled, parts, wait_all, truncated } = step.receive;
      step.receive.is_over = true;
      assert.ok(this.rules.messages || (wait_all ? filled === size : filled > 0));
      const got = bytes ? [...bytes.subarray(0, filled)] : parts?.flatMap((part) => [...part]);
      this.received.push({ got: got ?? [], truncated, room: bytes ? size : Infinity });
    } else if (step) {
      this.back.push({ ...step, at: step.receive?.filled });
    }
    return step !== null;
  }

  answer() {
    const { kind, advert, receive, at, freed } = this.back.shift() ?? {};
    if (kind === "advert") this.sender.on_advert({ ...advert, receive, at });
    if (kind === "ack") assert.ok(this.sender.on_ack(freed));
    if (kind === "pull") this.sender.on_pull();
    return kind !== undefined;
  }

  /** Repeats each action until it has nothing left to do. */
  all(...actions) {
    let moved = false;
    for (const action of actions) while (this[action]()) moved = true;
    return moved;
  }

  /** With receives enough, everything must arrive, and in order. */
  finish() {
    const sent = this.sends.flatMap((bytes) => [...bytes]);
    for (let count = sent.length + this.sends.length; count > 0; count--) this.recv(7);
    while (this.all("transmit", "arrive", "step", "answer"));
    assert.equal(this.sender.sends.length, 0, "the sender is stuck");
    assert.deepEqual(this.sender.tally.counts, this.receiver.tally.counts);
    if (this.rules.messages) {
      assert.equal(this.received.length, this.sends.length);
      for (const [index, { got, truncated, room }] of this.received.entries()) {
        assert.deepEqual(got, [...this.sends[index]].slice(0, room));
        assert.equal(truncated, this.sends[index].length > room);
      }
    } else {
      const { bytes, filled, wait_all } = this.receiver.receives[0] ?? {};
      const waiting = wait_all ? [...bytes.subarray(0, filled)] : [];
      assert.deepEqual([...this.received.flatMap(({ got }) => got), ...waiting], sent);
    }
  }
}

const size = fc.oneof(fc.nat(2), fc.nat(20));
const ALL_KINDS = ["plain", "plain", "plain", "all", "all", "limited", "limited_all", "any"];

function schedules(kinds, withdrawals) {
  const moves = ["transmit", "arrive", "step", "answer"];
  const action = fc.oneof(
    { weight: 3, arbitrary: fc.tuple(fc.constant("send"), size) },
    { weight: 4, arbitrary: fc.tuple(fc.constant("recv"), size, fc.constantFrom(...kinds)) },
    { weight: 1, arbitrary: fc.constant(["pause"]) },
    { weight: withdrawals, arbitrary: fc.tuple(fc.constant("withdraw"), fc.nat(2)) },
    { weight: 8, arbitrary: fc.tuple(fc.constantFrom(...moves)) },
    { weight: 8, arbitrary: fc.tuple(fc.constant("all"), fc.constantFrom(...moves)) },
  );
  return fc.array(action, { maxLength: 150, size: "max" });
}

function safety(rules, schedule, machines, inspect = () => {}) {
  return fc.property(schedule, fc.integer({ min: 1, max: 24 }), (actions, ring_size) => {
    const model = new Model(rules, ring_size, machines);
    for (const [name, ...args] of actions) model[name](...args);
    model.finish();
    inspect(model);
  });
}

describe.each([false, true])("messages: %s", (messages) => {
  test.each(MODES)("%s is safe and loses nothing, under any interleaving", (mode) => {
    const seen = { direct: 0, indirect: 0, switches: 0, stale: 0 };
    const count = ({ sender }) => {
      for (const name of ["direct", "indirect", "switches"])
        seen[name] += sender.tally.counts[name];
      seen.stale += sender.stale_adverts;
    };
    fc.assert(safety({ mode, messages }, schedules(ALL_KINDS, 1), {}, count), RUNS);
    if (mode === "indirect") expect(seen).toMatchObject({ direct: 0, stale: 0 });
    else expect(Math.min(...Object.values(seen))).toBeGreaterThan(100);
  });

  test("direct-only never uses the ring for ordinary receives", () => {
    const check = ({ sender }) => assert.equal(sender.tally.counts.indirect, 0);
    const schedule = schedules(["plain", "all"], 0);
    fc.assert(safety({ mode: "direct", messages }, schedule, {}, check), { ...RUNS, numRuns: 300 });
  });
});

const DYNAMIC = { mode: "dynamic", messages: false };
const RACES = {
  "figure 6": {
    // A receiver that advertises while adverts of an earlier phase are outstanding.
    faulty: {
      Receiver: class extends Receiver {
        has_stale_adverts = () => false;
      },
    },
    play(model) {
      for (let count = 0; count < 3; count++) model.recv(8);
      model.all("step");
      model.send(3);
      model.all("transmit", "arrive", "step");
      model.recv(8);
      model.all("step", "answer");
      model.send(2);
      model.all("transmit", "arrive");
    },
  },
  "figure 8": {
    // A sender that drops a stale advert, but not the rest of its phase.
    faulty: {
      Sender: class extends Sender {
        skip_phase_of() {}
      },
    },
    play(model) {
      model.send(4);
      model.all("transmit", "arrive");
      for (let count = 0; count < 3; count++) model.recv(8);
      model.all("step");
      // One byte crosses two adverts, so that the second one's estimate is right by chance.
      model.send(1);
      model.all("transmit", "answer");
      model.send(2);
      model.all("transmit", "arrive");
    },
  },
};

describe.each(Object.entries(RACES))("the race of %s", (_, { faulty, play }) => {
  test("goes through the ring, and direct transfers resume after it", () => {
    const model = new Model(DYNAMIC, 64);
    play(model);
    expect(model.pieces.some(({ direct }) => direct)).toBe(false);
    for (let round = 0; round < 5; round++) {
      model.recv(8);
      model.all("step", "answer");
      model.send(1);
      model.all("transmit", "arrive", "step");
    }
    expect(model.pieces.at(-1).direct).toBe(true);
    expect(model.sender.tally.counts.switches).toBe(2);
    model.finish();
  });

  test("breaks safety without its rule, and random interleavings find that", () => {
    expect(() => play(new Model(DYNAMIC, 64, faulty))).toThrow(/^unsafe/);
    const property = safety(DYNAMIC, schedules(ALL_KINDS, 1), faulty);
    const { errorInstance } = fc.check(property, { ...RUNS, endOnFailure: true });
    expect(errorInstance?.message).toMatch(/^unsafe/);
  });
});

test("after a pause, the receives of stale adverts are filled directly", () => {
  const model = new Model(DYNAMIC, 64);
  model.recv(8, "all");
  model.recv(8);
  model.all("step");
  model.send(3);
  model.all("transmit");
  model.pause();
  model.all("arrive", "step", "answer");
  model.send(9);
  model.finish();
  expect(model.sender.tally.counts).toEqual({ bytes: 12, direct: 2, indirect: 1, switches: 2 });
});

test("transfers and acknowledgements that cannot be are refused", () => {
  const model = new Model(DYNAMIC, 8);
  const transfer = (direct, size) =>
    model.receiver.on_transfer({ direct, size, ends: false, truncated: false });
  expect(transfer(true, 1)).toBe(false);
  model.recv(4);
  model.all("step");
  expect([transfer(true, 5), transfer(false, 9), transfer(false, 8)]).toEqual([false, false, true]);
  expect([transfer(false, 1), transfer(true, 1)]).toEqual([false, false]);
  expect(model.sender.on_ack(1)).toBe(false);
});

test("waiting for adverts is for large sends, is bounded, and pauses after waiting in vain", () => {
  const [small, large] = [new AdvertWait(), new AdvertWait()];
  small.on_send(65536);
  large.on_send(2 ** 30);
  expect([small, large].map((it) => it.is_worth_waiting(0, 65536))).toEqual([false, true]);
  expect(large.is_worth_waiting(0, 8)).toBe(false);
  expect([5, 5.9, 6].map((now) => large.has_run_out(0, now))).toEqual([false, false, true]);
  expect([1000, 2 ** 20].map((at) => large.is_worth_waiting(at, 2 ** 30))).toEqual([false, true]);
  large.on_ack(false);
  expect(large.is_worth_waiting(2 ** 20, 2 ** 30)).toBe(false);
});
