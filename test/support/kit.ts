// What rank programs share.
import assert from "node:assert/strict";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import * as lci from "../../src/index.ts";

export { each_case, run_cases } from "./cases.ts";

/** A prime, so that no misplaced block of a round size looks right. */
const PERIOD = 65521;
const NOISE = new Uint8Array(2 * PERIOD);
for (let i = 0; i < PERIOD; i++) NOISE[i] = (Math.imul(Math.imul(i, i + 1), 2654435761) >>> 24) | 1;
NOISE.copyWithin(PERIOD, 0);

/** Bytes that are never zero. A shorter pattern of the same seed is a prefix. */
export function pattern(size, seed) {
  const bytes = new Uint8Array(size);
  const [start, head] = [((seed >>> 0) * 7919) % PERIOD, Math.min(size, PERIOD)];
  bytes.set(NOISE.subarray(start, start + head));
  for (let filled = head; filled < size; filled *= 2) bytes.copyWithin(filled, 0, filled);
  return bytes;
}

export function same(actual, expected, what = "") {
  assert.ok(Buffer.compare(actual, expected) === 0, `the bytes differ: ${what}`);
}

export function until(poll) {
  for (;;) {
    const result = poll();
    if (result && !result.is_retry?.()) return result;
    lci.progress();
  }
}

export function refuses(code, call) {
  assert.throws(call, (error) => error instanceof lci.LciError && error.code === code);
}

/** Registers a buffer, and gives the region of the rank `from`. */
export function trade_regions(buffer, to, from) {
  const mr = lci.register_memory(buffer);
  lci.post_send(to, lci.get_rmr(mr).pack(), 999);
  return { mr, rmr: lci.unpack_rmr(lci.post_recv(from, null, 999).buffer) };
}

/** xorshift32. Gives a function for whole numbers below its argument. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 2654435761) | 1;
  return (bound) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return (state >>> 0) % bound;
  };
}

/** Keeps the thread busy, and out of the library. */
export function compute_until(is_over, limit_ms = 60_000) {
  for (const end = performance.now() + limit_ms; !is_over(); )
    assert.ok(performance.now() < end, "it did not happen while this thread computed");
}

export function rejects(code, promise) {
  return assert.rejects(promise, (error) => error instanceof lci.LciError && error.code === code);
}

export function collect_garbage() {
  if (process.versions.bun) return Bun.gc(true);
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
}

/** Detaches an array's buffer, and gives a view of the memory that it had. */
export function detach({ buffer }) {
  return new Uint8Array(structuredClone(buffer, { transfer: [buffer] }));
}

/** Stays out of the library, as a thread that computes does. */
export function pause(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}
