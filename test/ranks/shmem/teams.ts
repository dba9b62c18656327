// Teams and their collectives, waits for many elements, and the first-come lock, on four ranks.
import assert from "node:assert/strict";
import * as graph from "../../../src/graph/index.ts";
import * as lci from "../../../src/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import { run_cases } from "../../support/cases.ts";
import { refuses, rejects } from "../../support/kit.ts";

const INVALID = "LCI_INVALID_ARGUMENT";

function members_of(team) {
  const all = new Int32Array(4);
  return [...all.subarray(0, shmem.collect_x(Int32Array.of(lci.get_rank_me()), all).team(team)())];
}

async function with_heap(body, ring) {
  shmem.init(4096);
  await body(ring);
  shmem.fina();
}

await run_cases(
  {
    teams({ me }) {
      const odd = shmem.team_split_strided(3, -2, 2);
      assert.equal(odd === null, me % 2 === 0);
      if (odd) {
        assert.deepEqual(members_of(odd), [3, 1]);
        const value = Int32Array.of(me);
        graph.execute(shmem.broadcast_x(value, 1).team(odd));
        shmem.reduce_x(value, value).team(odd)();
        assert.equal(value[0], 2);
        assert.deepEqual(
          shmem.team_split_strided_x(1, 1, 1).team(odd)()?.ranks,
          me === 1 ? [1] : undefined,
        );
        shmem.sync(odd);
      }
      const { row, column } = shmem.team_split_2d(3);
      assert.deepEqual(members_of(row), me < 3 ? [0, 1, 2] : [3]);
      assert.deepEqual(members_of(column), me % 3 === 0 ? [0, 3] : [me]);
      refuses(INVALID, () => shmem.team_split_strided(1, 2, 3));
      refuses(INVALID, () => shmem.team_split_strided(0, 0, 2));
      refuses(INVALID, () => shmem.team_split_2d(me + 1));
    },

    async "collect and alltoall"({ me }) {
      const [mine, all] = [new Float64Array(me).fill(me), shmem.alloc(Float64Array, 7)];
      assert.throws(() => shmem.collect(mine, me === 2 ? all.subarray(2) : all), lci.LciError);
      assert.equal(await shmem.collect_x(mine, all).promise(), 6);
      assert.deepEqual([...all], [1, 2, 2, 3, 3, 3, 0]);
      const blocks = new Int16Array(8);
      graph.execute(
        shmem.alltoall_x(
          Int16Array.from(blocks.keys(), (at) => 10 * me + at),
          blocks,
        ),
      );
      assert.deepEqual(
        [...blocks],
        [0, 10, 20, 30].flatMap((base) => [base + 2 * me, base + 2 * me + 1]),
      );
      refuses(INVALID, () => shmem.alltoall(new Int32Array(2), new Int32Array(2)));
    },

    async "any, all and some"({ me }) {
      const flags = shmem.alloc(Int32Array, 4);
      assert.deepEqual([shmem.test_any(flags, ">", 0), shmem.test_some(flags, ">", 0)], [-1, []]);
      const every = shmem.wait_until_all_x(flags, "==", [1, 2, 3, 4]).promise();
      const raise = () => [0, 1, 2, 3].map((rank) => shmem.atomic(flags, me, rank, "swap", me + 1));
      shmem.barrier_all();
      if (me === 2) raise();
      assert.deepEqual(shmem.wait_until_some(flags, ">", 0), [2]);
      assert.equal(shmem.test_all(flags, ">", 0), false);
      assert.equal(shmem.test_all_x(flags, ">", 0).skip([1, 1, 0, 1])(), true);
      refuses("LCI_TIMEOUT", shmem.wait_until_any_x(flags, ">", 0).skip([0, 0, 1, 0]).timeout(5));
      shmem.barrier_all();
      raise();
      await every;
      assert.deepEqual(
        [...Array(5)].map(() => shmem.wait_until_any(flags, ">", 1)),
        [1, 2, 3, 1, 2],
      );
      assert.equal(shmem.wait_until_any_x(flags, "<", 0).skip([1, 1, 1, 1])(), -1);
      refuses(INVALID, () => shmem.wait_until_all(flags, "==", [1]));
    },

    async "a lock with a queue is first come, first served"({ me }) {
      const [lock, queue, served] = [1, 5, 1].map((length) => shmem.alloc(Int32Array, length));
      const take = shmem.set_lock_x(lock).queue(queue);
      refuses(INVALID, take.clone().queue(queue.subarray(1)));
      // The tickets wrap round.
      queue[0] = 2 ** 31 - 8;
      for (const [round, order] of [
        [3, 1, 2],
        [2, 3, 1],
        [1, 3, 2],
      ].entries()) {
        if (me === 0) take();
        shmem.barrier_all();
        if (me === order[2]) await rejects("LCI_TIMEOUT", take.clone().timeout(5).promise());
        let taken = null;
        for (const rank of order) {
          shmem.barrier_all();
          if (me === rank) taken = take.promise();
          await lci.barrier_x().promise();
          while (shmem.atomic_fetch(queue, 1 + rank, 0) === 0) await lci.progress_x().promise();
        }
        shmem.barrier_all();
        await taken;
        assert.equal(shmem.atomic(served, 0, 0, "add", 1), 4 * round + 1 + order.indexOf(me));
        shmem.clear_lock(lock);
        shmem.barrier_all();
      }
    },
  },
  with_heap,
);
