// Records, displacements, exclusive scans and values, in the team of all ranks or, with -t, of all workers.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { each_case, pattern, refuses, rejects, same } from "../support/kit.ts";

lci.g_runtime_init();
const team = lci.get_thread_n() > 1 ? lci.get_worker_team() : lci.get_default_team();
const { rank_me: me, rank_n: n } = team;
const members = [...Array(n).keys()];
const all = (builder) => builder.team(team)();
const sum_to = (count) => (count * (count - 1)) / 2;

await each_case({
  "members know their ranks and threads"() {
    assert.deepEqual([team.ranks[me], team.threads[me]], [lci.get_rank_me(), lci.get_thread_me()]);
    const half = lci.team_split_x(me % 2).team(team)();
    const sum = lci.allreduce_x(Int32Array.of(me), new Int32Array(1)).team(half)().buffer[0];
    assert.equal(
      sum,
      members.reduce((total, member) => total + (member % 2 === me % 2 ? member : 0), 0),
    );
  },

  "the ranks of one host are a team"() {
    const { ranks } = lci.get_host_team();
    const sum = Int32Array.of(lci.get_rank_me());
    lci.allreduce_x(sum, sum).team(lci.get_host_team())();
    assert.ok(ranks.includes(lci.get_rank_me()));
    assert.equal(
      sum[0],
      ranks.reduce((total, rank) => total + rank),
    );
  },

  "sums and broadcasts of every size, from every root"() {
    for (const length of [0, 1, 1000, 3000, 70_000]) {
      const data = new Float64Array(length).fill(me);
      assert.deepEqual(
        all(lci.allreduce_x(data, data)).buffer,
        new Float64Array(length).fill(sum_to(n)),
      );
      for (const root of members)
        same(all(lci.broadcast_x(pattern(8 * length, me), root)).buffer, pattern(8 * length, root));
    }
  },

  "minloc, maxloc and lxor"() {
    const reduced = (op, ...values) => [
      ...all(lci.allreduce_x(Float64Array.from(values), new Float64Array(values.length), op))
        .buffer,
    ];
    assert.deepEqual(reduced("minloc", me % 2, me, -me, me), [0, 0, -(n - 1), n - 1]);
    assert.deepEqual(reduced("maxloc", 5, me), [5, 0]);
    assert.deepEqual(reduced("lxor", 7, me === 0 ? 3 : 0, 0), [n % 2, 1, 0]);
    refuses("LCI_INVALID_ARGUMENT", () => reduced("minloc", 1));
  },

  "records are combined whole and in rank order, by every algorithm"() {
    // Each is [first rank, last rank, its own index], and only neighbours may be joined.
    function join(left, right, target, count) {
      for (let at = 0; at < 3 * count; at += 3) {
        assert.ok(left[at + 1] + 1 === right[at] && left[at + 2] === right[at + 2]);
        target.set([left[at], right[at + 1], left[at + 2]], at);
      }
    }
    const records = (first, last) =>
      Int32Array.from({ length: 3 * 101 }, (_, at) => [first, last, Math.floor(at / 3)][at % 3]);
    for (const algorithm of [
      "auto",
      "bruck",
      "recursive_doubling",
      "reduce_scatter_allgather",
      "ring",
    ]) {
      const data = records(me, me);
      assert.deepEqual(
        all(lci.allreduce_x(data, data, join).item_size(12).algorithm(algorithm)).buffer,
        records(0, n - 1),
      );
    }
    refuses("LCI_INVALID_ARGUMENT", () =>
      all(lci.allreduce_x(records(0, 0), records(0, 0), join).item_size(8)),
    );
  },

  "an exclusive scan leaves the rank's own out"() {
    for (const algorithm of ["recursive_doubling", "pipeline"]) {
      for (const length of [1, 20_000]) {
        const data = new Float64Array(length).fill(me + 1);
        all(lci.scan_x(data, data).exclusive(true).algorithm(algorithm));
        assert.deepEqual(data, new Float64Array(length).fill(me === 0 ? 1 : sum_to(me + 1)));
      }
    }
    const truth = all(lci.scan_x(Int8Array.of(5), Int8Array.of(9), "lxor").exclusive(true))
      .buffer[0];
    assert.equal(truth, me === 0 ? 9 : me % 2);
    if (n > 1)
      assert.throws(
        () => all(lci.scan_x(Int8Array.of(5), Int8Array.of(9)).exclusive(me === 0)),
        /disagree.*exclusive/,
      );
  },

  "counts that only the root knows, and displacements"() {
    const [root, own] = [n - 1, new Int32Array(me).fill(me)];
    const displacements = members.map((member) => (n - 1 - member) * n);
    const placed = new Int32Array(n * n).fill(-1);
    for (const member of members)
      placed.fill(member, displacements[member], displacements[member] + member);
    const at_root = (builder) =>
      me === root
        ? builder.root_counts(members).displacements(displacements)
        : builder.root_counts(null);
    const room = () => new Int32Array(n * n).fill(-1);
    assert.deepEqual(
      all(at_root(lci.gather_x(own, me === root ? room() : null, root))).buffer,
      me === root ? placed : null,
    );
    assert.deepEqual(
      all(at_root(lci.scatter_x(me === root ? placed : null, new Int32Array(me), root))).buffer,
      own,
    );
    assert.deepEqual(
      all(lci.allgather_x(own, room()).counts(members).displacements(displacements)).buffer,
      placed,
    );
    const transposing = lci
      .alltoall_x(new Int32Array(n).fill(me), room())
      .send_counts(members.map(() => me))
      .recv_counts(members);
    assert.deepEqual(
      all(transposing.send_displacements(members.map(() => 0)).recv_displacements(displacements))
        .buffer,
      placed,
    );
    refuses("LCI_INVALID_ARGUMENT", () =>
      all(at_root(lci.gather_x(new Int32Array(me + Number(me === 0)), room(), root))),
    );
    refuses("LCI_INVALID_ARGUMENT", () =>
      all(lci.allgather_x(Int32Array.of(1), room()).displacements(members.map(() => n * n))),
    );
  },

  async "values go in rank order"() {
    const root = n - 1;
    const text = (member) => `${member},`.repeat(member === 1 ? 40_000 : 1);
    const texts = members.map(text);
    const join = (a, b) => a + b;
    assert.deepEqual(
      await all(lci.gather_value_x(text(me), root)),
      me === root ? texts : undefined,
    );
    assert.equal(await all(lci.scatter_value_x(me === root ? texts : null, root)), text(me));
    assert.deepEqual(
      await all(lci.alltoall_value_x(members.map((to) => [me, to]))),
      members.map((from) => [from, me]),
    );
    assert.equal(
      await all(lci.reduce_value_x(text(me), join, root)),
      me === root ? texts.join("") : undefined,
    );
    assert.equal(await all(lci.allreduce_value_x(text(me), join)), texts.join(""));
    await rejects("LCI_INVALID_ARGUMENT", (async () => all(lci.scatter_value_x([], root)))());
  },

  "members that disagree all hear of it"() {
    const call =
      me === n - 1 ? lci.barrier_x() : lci.allgather_x(new Int32Array(1), new Int32Array(n));
    if (n > 1) assert.throws(() => all(call), /the ranks disagree/);
  },
});
lci.g_runtime_fina();
console.log("finalised");
