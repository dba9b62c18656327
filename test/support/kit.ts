// What rank programs share. Each runs its cases in order, and a failed assertion fails the job.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";

export function pattern(size, seed) {
  const bytes = new Uint8Array(size);
  const head = Math.min(size, 65521);
  for (let i = 0; i < head; i++) bytes[i] = (Math.imul(i + seed * 7919, 2654435761) >>> 24) | 1;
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

export async function run_cases(cases) {
  lci.g_runtime_init();
  const runtimes = (process.env.LCI_TEST_RUNTIMES ?? "bun").split(",");
  assert.equal(
    process.versions.bun ? "bun" : "node",
    runtimes[lci.get_rank_me() % runtimes.length],
  );
  const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];
  const ring = { me, n, next: (me + 1) % n, prev: (me + n - 1) % n };
  // "ucx:tcp/2" is a job of two ranks to a host, with that route between hosts.
  const [route, per_host] = process.argv[2].split("/");
  const host_of = (rank) => Math.floor(rank / Number(per_host));
  assert.equal(lci.get_route(ring.next), host_of(me) === host_of(ring.next) ? "shm" : route);
  for (const [name, body] of Object.entries(cases)) {
    await body(ring);
    lci.barrier();
    if (me === 0) console.log(`ok ${name}`);
  }
  lci.g_runtime_fina();
  if (me === 0) console.log("finalised");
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
