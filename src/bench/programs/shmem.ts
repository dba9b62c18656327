// Rank 0 puts to and gets from rank 1, blocking. The core has a reused builder and `alloc_memory`.
import * as lci from "../../index.ts";
import * as shmem from "../../shmem/index.ts";
import type { Benchmark, Row } from "../benchmark.ts";
import { needs_two_ranks, time_in_turns } from "../turns.ts";

const SLOTS = 4;

function rows_of(size: number, iterations: number): Row[] {
  const leads = lci.get_rank_me() === 0;
  const route = lci.get_route(leads ? 1 : 0);
  const length = Math.ceil(size / 8);
  const array = shmem.alloc(Float64Array, SLOTS * length);
  const memory = lci.alloc_memory(array.byteLength);
  const region = lci.register_memory(memory);
  if (!leads) lci.post_send(0, lci.get_rmr(region).pack());
  const rmr = leads
    ? lci.unpack_rmr(lci.post_recv(1, null).buffer as Uint8Array)
    : lci.get_rmr(region);
  const [outbox, inbox] = [new Float64Array(length), new Float64Array(length)];
  const [put, get] = [lci.post_put_x(1, outbox, rmr), lci.post_get_x(1, inbox, rmr)];
  const bytes = outbox.byteLength;

  /** The last put to a slot wrote the slot's number and the count of the batch. */
  function check(step: number, count: number): void {
    if (inbox[0] !== count + (step % SLOTS)) throw new Error("wrong payload");
  }

  // Each way has a loop of its own, so that the JIT treats all alike. Rank 1 serves from the barrier.
  const times = time_in_turns(
    {
      put_core(count) {
        for (let step = 0; leads && step < count; step++) {
          outbox[0] = count + (step % SLOTS);
          put.remote_disp((step % SLOTS) * bytes)();
        }
        lci.flush(1);
      },
      put(count) {
        for (let step = 0; leads && step < count; step++) {
          outbox[0] = count + (step % SLOTS);
          shmem.put(array, (step % SLOTS) * length, 1, outbox);
        }
        shmem.quiet();
      },
      get_core(count) {
        for (let step = 0; leads && step < count; step++) {
          get.remote_disp((step % SLOTS) * bytes)();
          check(step, count);
        }
      },
      get(count) {
        for (let step = 0; leads && step < count; step++) {
          shmem.get(array, (step % SLOTS) * length, 1, inbox);
          check(step, count);
        }
      },
    },
    Math.ceil(iterations / (route === "shm" ? 1 + size / 2048 : 50 + size / 1024)),
  );
  shmem.free(array);
  lci.deregister_memory(region);
  lci.free_memory(memory);
  return (["put", "get"] as const).map((operation) => {
    const [core_us, shmem_us] = [times[`${operation}_core`], times[operation]];
    return { route, size: bytes, operation, core_us, shmem_us, ratio: shmem_us / core_us };
  });
}

export default {
  about: "symmetric puts and gets against the core's",
  columns: {
    core_us: "one whole access by the core",
    shmem_us: "the same on the symmetric heap",
    ratio: "the second to the first",
  },
  ranks: 2,
  bind: true,
  sizes: [8, 256, 4096, 2 ** 20],
  iterations: 200_000,
  refusal: needs_two_ranks,
  *run({ sizes, iterations }) {
    shmem.init(SLOTS * (Math.max(...sizes) + 8));
    for (const size of sizes) yield* rows_of(size, iterations);
    shmem.fina();
  },
} satisfies Benchmark;
