// Every algorithm against a serial result: every root, empty and uneven sizes, and in place.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { run_cases, same } from "../support/kit.ts";

/** Elements of a block: none, fewer than the ranks, riding on the roll call, eager, rendezvous. */
const LENGTHS = [0, 1, 7, 2500, 40_001];
const SHORT = LENGTHS.slice(0, -1);

function input(rank, length) {
  const array = new Uint32Array(length);
  for (let i = 0; i < length; i++) array[i] = Math.imul(i + 1 + rank * 7919, 2654435761) | 0x10000;
  return array;
}

/** Composes the maps x → high·x + low of 16 bits: associative, and far from commutative. */
const compose = (a, b) =>
  ((Math.imul(a >>> 16, b >>> 16) << 16) | ((Math.imul(b >>> 16, a) + b) & 0xffff)) >>> 0;
const OPS = [
  ["sum", (a, b) => a + b],
  [compose, compose],
];

function serial(ranks, length, formula) {
  const result = input(0, length);
  for (let rank = 1; rank < ranks; rank++) {
    const next = input(rank, length);
    for (let i = 0; i < length; i++) result[i] = formula(result[i], next[i]);
  }
  return result;
}

const bytes = (array) => new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
const equal = (actual, expected, ...what) => same(bytes(actual), bytes(expected), what.join(" "));
const range = (n) => [...Array(n).keys()];
const sum = (counts) => counts.reduce((a, b) => a + b, 0);
const block = (array, counts, rank) =>
  array.subarray(sum(counts.slice(0, rank)), sum(counts.slice(0, rank + 1)));
const concat = (arrays) => new Uint32Array(new Uint8Array(Buffer.concat(arrays.map(bytes))).buffer);
/** The large size goes to one root only, which keeps the test short. */
const lengths_for = (root, n) => (root === n >> 1 ? LENGTHS : SHORT);

/** Equal blocks without counts, and uneven ones, some empty, with them. */
function layouts(n, length) {
  const uneven = range(n).map((rank) => (rank % 3 === 1 ? 0 : length + rank));
  return [
    [Array(n).fill(length), undefined],
    [uneven, uneven],
  ];
}

/** Runs a reduction apart and in place. `expected` is null where this rank gets nothing. */
function check_reduction(builder, own, expected, ...what) {
  const [send, recv] = [own.slice(), new Uint32Array(own.length)];
  builder.send(send).recv(recv)();
  equal(send, own, "send", ...what);
  equal(recv, expected ?? new Uint32Array(own.length), ...what);
  builder.recv(send)();
  equal(send, expected ?? own, "in place", ...what);
}

await run_cases({
  broadcast({ me, n }) {
    for (const root of range(n)) {
      for (const length of [...SHORT, ...(root === n >> 1 ? [300_001] : [])]) {
        const expected = input(root, length);
        for (const algorithm of ["auto", "binomial", "pipeline"]) {
          const buffer = me === root ? expected.slice() : new Uint32Array(length);
          lci.broadcast_x(buffer, root).algorithm(algorithm)();
          equal(buffer, expected, algorithm, root, length);
        }
      }
    }
  },

  reduce({ me, n }) {
    for (const root of range(n)) {
      for (const length of lengths_for(root, n)) {
        for (const [op, formula] of OPS) {
          const expected = me === root ? serial(n, length, formula) : null;
          for (const algorithm of ["auto", "bruck", "binomial", "reduce_scatter_gather"]) {
            const builder = lci.reduce_x().op(op).root(root).algorithm(algorithm);
            check_reduction(builder, input(me, length), expected, algorithm, root, length);
          }
        }
      }
    }
  },

  "allreduce and scan"({ me, n }) {
    const algorithms = ["auto", "bruck", "recursive_doubling", "reduce_scatter_allgather", "ring"];
    for (const length of LENGTHS) {
      for (const [op, formula] of OPS) {
        const [own, all] = [input(me, length), serial(n, length, formula)];
        for (const algorithm of algorithms)
          check_reduction(
            lci.allreduce_x().op(op).algorithm(algorithm),
            own,
            all,
            algorithm,
            length,
          );
        const so_far = serial(me + 1, length, formula);
        for (const algorithm of ["auto", "recursive_doubling", "pipeline"])
          check_reduction(lci.scan_x().op(op).algorithm(algorithm), own, so_far, algorithm, length);
      }
    }
    for (const algorithm of algorithms) {
      const floats = Float32Array.from(input(me, 3001), (bits) => (bits - 2e9) * 10 ** (me % 5));
      lci.allreduce_x(floats, floats).algorithm(algorithm)();
      const first = floats.slice();
      lci.broadcast(first, 0);
      equal(floats, first, "identical bits", algorithm);
    }
  },

  reduce_scatter({ me, n }) {
    for (const [counts, given] of [0, 1, 7, 5001].flatMap((length) => layouts(n, length))) {
      for (const [op, formula] of OPS) {
        const expected = block(serial(n, sum(counts), formula), counts, me);
        for (const algorithm of ["auto", "bruck", "pairwise", "ring"]) {
          const [send, recv] = [input(me, sum(counts)), new Uint32Array(counts[me])];
          const builder = lci.reduce_scatter_x(send, recv, op).counts(given).algorithm(algorithm);
          builder();
          equal(recv, expected, algorithm, counts);
          builder.recv(send)();
          equal(block(send, counts, me), expected, "in place", algorithm, counts);
        }
      }
    }
  },

  "gather and scatter"({ me, n }) {
    for (const root of range(n)) {
      for (const [counts, given] of lengths_for(root, n).flatMap((length) => layouts(n, length))) {
        const all = input(root, sum(counts));
        const own = block(all, counts, me);
        for (const algorithm of ["linear", "binomial"]) {
          const what = [algorithm, root, counts];
          const run = (builder) => builder.root(root).counts(given).algorithm(algorithm)();
          const [part, whole] = [new Uint32Array(own.length), new Uint32Array(all.length)];
          run(lci.scatter_x(me === root ? all : null, part));
          equal(part, own, "scatter", ...what);
          run(lci.gather_x(part, me === root ? whole : null));
          if (me === root) equal(whole, all, "gather", ...what);
          run(lci.scatter_x(whole, whole));
          equal(block(whole, counts, me), own, "scatter in place", ...what);
          if (me === root) block(whole.fill(0), counts, me).set(own);
          run(lci.gather_x(whole, whole));
          if (me === root) equal(whole, all, "gather in place", ...what);
        }
      }
    }
  },

  allgather({ me, n }) {
    for (const [counts, given] of LENGTHS.flatMap((length) => layouts(n, length))) {
      const all = input(0, sum(counts));
      const own = block(all, counts, me);
      for (const algorithm of ["auto", "bruck", "ring"]) {
        const recv = new Uint32Array(all.length);
        for (const send of [own, recv, block(recv, counts, me)]) {
          recv.fill(0);
          if (send !== own) block(recv, counts, me).set(own);
          lci.allgather_x(send, recv).counts(given).algorithm(algorithm)();
          equal(recv, all, algorithm, counts);
        }
      }
    }
  },

  alltoall({ me, n }) {
    for (const length of LENGTHS) {
      for (const algorithm of ["auto", "bruck", "pairwise"]) {
        const send = concat(range(n).map((to) => input(me * n + to, length)));
        const expected = concat(range(n).map((from) => input(from * n + me, length)));
        check_reduction(lci.alltoall_x().algorithm(algorithm), send, expected, algorithm, length);
      }
      const count = (from, to) => ((from + 2 * to) % 3) * length;
      const sent = range(n).map((to) => input(me * n + to, count(me, to)));
      const taken = range(n).map((from) => input(from * n + me, count(from, me)));
      const [send_counts, recv_counts] = [sent, taken].map((all) => all.map((one) => one.length));
      const recv = new Uint32Array(sum(recv_counts));
      lci.alltoall_x(concat(sent), recv).send_counts(send_counts).recv_counts(recv_counts)();
      equal(recv, concat(taken), "counts", length);
    }
  },

  "buffers that overlap in part"({ me, n }) {
    for (const length of [5, 40_001]) {
      const memory = new Uint32Array(length + 2);
      memory.set(input(me, length));
      lci.allreduce(memory.subarray(0, length), memory.subarray(2), compose);
      equal(memory.subarray(2), serial(n, length, compose), length);
    }
  },

  async "teams and values"({ me, n }) {
    using team = lci.team_split(me % 2, -me);
    const members = range(n)
      .filter((rank) => rank % 2 === me % 2)
      .reverse();
    const ids = await lci.allgather_value(team.get_attr_id());
    assert.equal(new Set([0, ...ids]).size, 1 + Math.min(n, 2));
    assert.deepEqual(team.get_attr(), {
      id: ids[members[0]],
      rank_me: members.indexOf(me),
      rank_n: members.length,
      ranks: members,
    });
    assert.deepEqual(await lci.allgather_value_x(me).team(team)(), members);
    assert.equal(await lci.broadcast_value_x(me, 0).team(team)(), members[0]);
    const value = (rank) => ({ rank, data: input(rank, rank * 9000), map: new Map([[1n, "é"]]) });
    const roots = range(n).map((root) => lci.broadcast_value(me === root ? value(me) : null, root));
    assert.deepEqual(await lci.allgather_value(value(me)), range(n).map(value));
    assert.deepEqual(await Promise.all(roots), range(n).map(value));
  },
});
