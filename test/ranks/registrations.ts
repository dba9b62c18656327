// How often large transfers register memory. Two ranks, on a route that reads remotely.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { pattern, run_cases, same, trade_regions } from "../support/kit.ts";

const SIZE = 100_000;

function registrations_in(work) {
  const before = lci.get_stats().registrations;
  work();
  return lci.get_stats().registrations - before;
}

/** One rank sends new contents, and the other checks them. */
function pass(me, array, seed, sender = 0) {
  if (me !== sender) return same(lci.post_recv(sender, array).buffer, pattern(array.length, seed));
  array.set(pattern(array.length, seed));
  lci.post_send(1 - me, array);
}

/** A device's first large send also registers the guard of its keys. */
function warmed_up(me) {
  pass(me, new Uint8Array(SIZE), 0, 1);
  const array = new Uint8Array(SIZE);
  for (const seed of [1, 2]) pass(me, array, seed);
  return array;
}

await run_cases({
  "an array is registered twice, however often it is sent"({ me }) {
    warmed_up(me);
    const array = new Uint8Array(SIZE);
    const count = registrations_in(() => {
      for (let seed = 0; seed < 10; seed++) pass(me, array, seed);
    });
    assert.deepEqual([count, lci.get_stats().chunked], [2, 0]);
  },

  "so is one whose parts are sent"({ me }) {
    warmed_up(me);
    const array = new Uint8Array(10 * SIZE);
    const count = registrations_in(() => {
      for (let part = 0; part < 10; part++)
        pass(me, array.subarray(part * SIZE).subarray(0, SIZE), part);
    });
    assert.equal(count, 2);
  },

  "an array that was sent can be received into"({ me }) {
    const array = warmed_up(me);
    const count = registrations_in(() => {
      for (let seed = 0; seed < 6; seed++) pass(me, array, seed, seed % 2);
    });
    assert.equal(count, 1);
  },

  "memory that gets other pages is registered anew"({ me }) {
    const array = lci.alloc_memory(SIZE);
    for (const seed of [1, 2, 3]) pass(me, array, seed);
    lci.free_memory(array);
    assert.equal(
      registrations_in(() => pass(me, array, 4)),
      1,
    );
  },

  "puts and gets register no short array, and no long one again"({ next, prev }) {
    const { mr, rmr } = trade_regions(new Uint8Array(SIZE), prev, next);
    const [out, back] = [new Uint8Array(SIZE), new Uint8Array(SIZE)];
    const round_trip = (size, seed) => {
      out.set(pattern(size, seed));
      lci.post_put(next, out.subarray(0, size), rmr);
      lci.flush(next);
      same(lci.post_get(next, back.subarray(0, size), rmr).buffer, pattern(size, seed));
    };
    for (const seed of [1, 2]) round_trip(SIZE, seed);
    lci.barrier();
    const count = registrations_in(() => {
      for (const size of [8, 1024, 1025, SIZE]) round_trip(size, size);
      lci.post_get(next, new Uint8Array(1024), rmr);
    });
    assert.equal(count, 0);
    lci.barrier();
    lci.deregister_memory(mr);
  },

  "the least recently used of over 256 arrays is let go"({ me }) {
    const send = (array) =>
      me === 0 ? lci.post_send_x(1, array).protocol("rendezvous")() : lci.post_recv(0, array);
    const arrays = Array.from({ length: 257 }, () => new Uint8Array(2000));
    for (const array of arrays) [array, array].forEach(send);
    assert.equal(
      registrations_in(() => arrays.slice(1).forEach(send)),
      0,
    );
    assert.equal(
      registrations_in(() => send(arrays[0])),
      1,
    );
  },
});
