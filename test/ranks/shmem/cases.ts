import assert from "node:assert/strict";
import * as lci from "../../../src/index.ts";
import * as shmem from "../../../src/shmem/index.ts";
import { pattern, refuses, rejects, run_cases, same } from "../../support/kit.ts";

const HEAP = 2 ** 22;
const INTEGERS = [Int32Array, Uint32Array, BigInt64Array, BigUint64Array];
const TYPES = [...INTEGERS, Int8Array, Uint8ClampedArray, Uint16Array, Float32Array, Float64Array];
const INVALID = "LCI_INVALID_ARGUMENT";

const bytes_of = (array) => new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
const filled = (type, length, seed) =>
  new type(pattern(length * type.BYTES_PER_ELEMENT, seed).buffer);
const element = (type, value) => type.of(type.name.startsWith("Big") ? BigInt(value) : value)[0];

const cases = {
  async "columns are put and got"({ me, next, prev }) {
    const grid = shmem.alloc(Float64Array, 12);
    shmem.put_strided(grid, 1, next, Float64Array.of(me, 0, 7, 0, 8), 4, 2);
    shmem.barrier_all();
    assert.deepEqual([...grid], [0, prev, 0, 0, 0, 7, 0, 0, 0, 8, 0, 0]);
    const column = new Float64Array(3);
    await shmem.get_strided_x(grid, 1, next, column, 4).promise();
    assert.deepEqual([...column], [me, 7, 8]);
    refuses("LCI_OUT_OF_BOUNDS", () => shmem.get_strided(grid, 4, next, column, 4));
    shmem.free(grid);
  },

  "atomics add floats and find maxima"({ me, n }) {
    const [sum, most] = [shmem.alloc(Float32Array, 1), shmem.alloc(Int32Array, 1)];
    for (let round = 0; round < 50; round++) shmem.atomic_update(sum, 0, 0, "add", 0.5);
    shmem.atomic(most, 0, 0, "max", me - 1);
    shmem.barrier_all();
    assert.deepEqual(
      [shmem.atomic_fetch(sum, 0, 0), shmem.atomic_fetch(most, 0, 0)],
      [25 * n, Math.max(n - 2, 0)],
    );
    for (const array of [sum, most]) shmem.free(array);
  },

  async "the heap has one size, from the argument or the variable"({ me, n }) {
    shmem.fina();
    refuses("LCI_FREED", () => shmem.alloc(Int32Array, 1));
    if (n > 1) assert.throws(() => shmem.init(4096 * (me + 1)), /4096 bytes, but rank 1 wants/);
    process.env.LCI_SHMEM_HEAP_SIZE = "lots";
    assert.throws(() => shmem.init(), /LCI_SHMEM_HEAP_SIZE is "lots"/);
    process.env.LCI_SHMEM_HEAP_SIZE = "2 MiB";
    await shmem.init_x().promise();
    assert.deepEqual(shmem.get_heap_usage(), { size: 2 ** 21, used: 0, largest_free: 2 ** 21 });
    refuses(INVALID, () => shmem.init());
    const old = shmem.alloc(Int32Array, 1);
    await shmem.fina_x().promise();
    refuses("LCI_FREED", () => shmem.get_one(old, 0, 0));
    shmem.init(HEAP);
    refuses("LCI_FREED", () => shmem.get_one(old, 0, 0));
  },

  "ranks that disagree, and a full heap, are errors that leave it usable"({ me, n, next }) {
    const [first, second] = [0, 0].map(() => shmem.alloc(Uint8Array, HEAP / 2));
    assert.throws(() => shmem.alloc(Int32Array, 0), { code: "LCI_LIMIT", message: /room for 0;/ });
    if (n > 1) refuses(INVALID, () => shmem.free(me === 0 ? first : second));
    refuses(INVALID, () => shmem.free(first.subarray(1)));
    first.fill(7);
    shmem.free(first);
    for (const call of [
      shmem.free_x(first),
      shmem.get_one_x(first, 0, next),
      shmem.broadcast_x(first),
    ])
      refuses("LCI_FREED", call);
    if (n > 1) {
      const message = /rank 0 allocates Int32Array\(1\) at offset 0, but rank 1 .*Int32Array\(2\)/;
      assert.throws(() => shmem.alloc(Int32Array, me + 1), { code: INVALID, message });
      refuses(INVALID, () => shmem.alloc(me === 0 ? Int32Array : Float32Array, 4));
      refuses(INVALID, () => shmem.alloc(Uint8Array, me === 0 ? HEAP : 1));
    }
    refuses("LCI_LIMIT", () => shmem.alloc(Float64Array, 2 ** 50));
    const again = shmem.alloc(Uint8Array, HEAP / 2);
    same(again, new Uint8Array(HEAP / 2));
    for (const array of [again, second]) shmem.free(array);
    assert.equal(shmem.get_heap_usage().largest_free, HEAP);
  },

  async "puts and gets carry every type and length, bit for bit, in every form"({
    me,
    next,
    prev,
  }) {
    const counter = lci.alloc_counter();
    const forms = [
      (post) => post(),
      (post) => post.promise(),
      (post) => post.comp(counter).allow_done(false)(),
      (post) => post.timeout(60_000)(),
    ];
    const lengths = [0, 1, 17, 3000];
    for (const type of TYPES) {
      const array = shmem.alloc(type, 4 * 3100 + 1);
      const source = filled(type, array.length, me);
      // Signalling NaNs, as floats.
      bytes_of(source).fill(0xff, 0, 64).fill(0xf1, 14, 15).fill(0x81, 22, 23);
      const copy = new type(array.length);
      const expected = new Uint8Array(array.byteLength);
      let index = 1;
      for (const count of lengths) {
        for (const form of forms) {
          await form(shmem.put_x(array, index, next, source).local_index(index).count(count));
          shmem.quiet();
          await form(shmem.get_x(array, index, next, copy.subarray(index, index + count)));
          shmem.quiet();
          index += count;
        }
      }
      const width = type.BYTES_PER_ELEMENT;
      expected.set(bytes_of(source).subarray(width, index * width), width);
      same(bytes_of(copy), expected, type.name);
      shmem.barrier_all();
      same(bytes_of(array.subarray(64, index)), bytes_of(filled(type, index, prev).subarray(64)));
      shmem.free(array);
    }
    assert.equal(lci.counter_get(counter), 2 * lengths.length * TYPES.length);
  },

  async "single elements, subarrays, and overlap within one rank"({ me, next, prev }) {
    for (const type of [Float64Array, BigInt64Array]) {
      const array = shmem.alloc(type, 8);
      shmem.put_one(array, 0, next, -me - 1);
      await shmem.put_one_x(array.subarray(4), 1, next, 5).promise();
      shmem.barrier_all();
      assert.deepEqual([...array].map(Number), [-prev - 1, 0, 0, 0, 0, 5, 0, 0]);
      assert.equal(shmem.get_one(array, 0, next), element(type, -me - 1));
      assert.equal(await shmem.get_one_x(array, 5, next).promise(), element(type, 5));
      shmem.free(array);
    }
    const array = shmem.alloc(Int32Array, 5);
    array.set([1, 2, 3, 4, 5]);
    shmem.put(array, 1, me, array.subarray(0, 4));
    shmem.get_x(array, 0, me, array).local_index(1)();
    shmem.barrier_all();
    assert.deepEqual([...array], [1, 1, 1, 2, 3]);
    const mapped = shmem.map(array, next);
    if (next === me || lci.get_route(next) === "shm") assert.deepEqual([...mapped], [...array]);
    else assert.equal(mapped, null);
    shmem.free(array);
  },

  async "each atomic gives the old value, and wraps as its type does"({ next }) {
    for (const type of INTEGERS) {
      const array = shmem.alloc(type, 2);
      const steps = [
        ["add", -3, 0],
        ["and", 0xff, -3],
        ["or", 2, 0xfd],
        ["xor", 0x0f, 0xff],
        ["swap", 9, 0xf0],
        ["cswap", 1, 9, 8],
        ["cswap", -1, 9, 9],
        ["add", 1, -1],
      ];
      for (const waits of [false, true]) {
        for (const [op, operand, old, compare] of steps) {
          const post = shmem.atomic_x(array, 1, next, op, operand).compare(compare);
          assert.equal(waits ? await post.promise() : post(), element(type, old), op);
        }
      }
      await shmem.atomic_update_x(array, 1, next, "swap", 6).promise();
      shmem.fence();
      assert.equal(shmem.atomic_fetch(array, 1, next), element(type, 6));
      assert.equal(await shmem.atomic_fetch_x(array, 0, next).promise(), element(type, 0));
      shmem.free(array);
    }
  },

  "atomics from all ranks lose nothing"({ n }) {
    const [counts, tickets] = [shmem.alloc(BigInt64Array, 2), shmem.alloc(Int32Array, 50 * n)];
    for (let update = 0; update < 2000; update++)
      shmem.atomic_update(counts, 0, update % n, "add", n);
    for (let draw = 0; draw < 50; draw++)
      shmem.atomic_update(tickets, Number(shmem.atomic(counts, 1, 0, "add", 1)), n - 1, "add", 1);
    shmem.barrier_all();
    shmem.reduce(counts, counts);
    assert.deepEqual([...counts], [BigInt(2000 * n * n), BigInt(50 * n)]);
    shmem.broadcast(tickets, n - 1);
    assert.deepEqual([...tickets], Array(50 * n).fill(1));
  },

  async "data is there when its signal is, or a flag behind a fence"({ me, next, prev }) {
    const [data, flags] = [shmem.alloc(Uint8Array, 300_000), shmem.alloc(BigUint64Array, 2)];
    const counter = lci.alloc_counter();
    for (let round = 1; round <= 16; round++) {
      const size = round % 8 < 4 ? 8 : data.length;
      const source = pattern(size, round + me);
      const put = shmem.put_signal_x(data, 0, next, source, flags, 0, round);
      if (round % 4 === 0) put();
      else if (round % 4 === 1) await put.op("add").value(1).promise();
      else {
        shmem.put(data, 0, next, source, round % 4 === 2 ? counter : lci.COMP_NULL);
        shmem.fence();
        shmem.put_one(flags, 0, next, round);
      }
      const wait = shmem.wait_until_x(flags, 0, "==", round);
      assert.equal(round % 2 ? wait() : await wait.promise(), BigInt(round));
      same(data.subarray(0, size), pattern(size, round + prev));
      shmem.atomic_update(flags, 1, prev, "add", 1);
      shmem.wait_until(flags, 1, ">=", round);
    }
  },

  async "comparisons, and waits that give up"({ next }) {
    const array = shmem.alloc(Float64Array, 1).fill(2);
    const holding = (value) =>
      ["==", "!=", "<", "<=", ">", ">="]
        .filter((how) => shmem.test(array, 0, how, value))
        .join(" ");
    assert.deepEqual([1, 2n, 3].map(holding), ["!= > >=", "== <= >=", "!= < <="]);
    const wait = shmem.wait_until_x(array, 0, "==", 3).timeout(2);
    assert.throws(wait, { code: "LCI_TIMEOUT", message: /^wait_until: / });
    await rejects("LCI_TIMEOUT", wait.promise());
    refuses("LCI_CANCELLED", shmem.put_one_x(array, 0, next, 3).signal(AbortSignal.abort()));
    await shmem.barrier_all_x().promise();
    assert.equal(array[0], 2);
    shmem.barrier_all();
    shmem.put_one(array, 0, next, 3);
    while (shmem.get_one(array, 0, lci.get_rank_me()) !== 3);
  },

  async "a lock excludes, hands its puts on, and can be given up"({ me, n }) {
    const [locks, total] = [shmem.alloc(Int32Array, 2), shmem.alloc(Float64Array, 1)];
    const count = () => shmem.put_one(total, 0, n - 1, shmem.get_one(total, 0, n - 1) + 1);
    for (let turn = 0; turn < 20; turn++) {
      using _held = shmem.set_lock(locks, 1);
      count();
    }
    const task = async () => {
      await shmem.set_lock_x(locks, 1).promise();
      count();
      await shmem.clear_lock_x(locks, 1).promise();
    };
    await Promise.all([task(), task(), task()]);
    if (me === 0) assert.ok(shmem.try_lock(locks));
    shmem.barrier_all();
    assert.equal(shmem.get_one(total, 0, n - 1), 23 * n);
    assert.ok(!shmem.try_lock(locks));
    refuses(me === 0 ? INVALID : "LCI_TIMEOUT", shmem.set_lock_x(locks).timeout(5));
    await rejects("LCI_TIMEOUT", shmem.set_lock_x(locks).timeout(5).promise());
    if (me > 0) refuses(INVALID, () => shmem.clear_lock(locks));
    shmem.barrier_all();
    if (me === 0) shmem.clear_lock(locks);
    const earlier = shmem.set_lock(locks);
    shmem.clear_lock(locks);
    shmem.set_lock(locks);
    // The end of an earlier holder's block leaves the lock to the present one.
    earlier[Symbol.dispose]();
    shmem.clear_lock(locks);
  },

  async "collectives keep clear of the user's, and of each other"({ me, n }) {
    const mine = Float64Array.of(me + 1);
    const [highest, product] = [
      new Float64Array(1),
      await shmem.alloc_x(Float64Array, 1).promise(),
    ];
    const users = () => lci.allreduce_x(mine, highest, "max").promise();
    const early = me === 0 ? users() : undefined;
    const reducing = shmem.reduce_x(mine, product, (a, b) => a * b).promise();
    refuses(INVALID, () => shmem.barrier_all());
    await Promise.all([reducing, early ?? users()]);
    assert.deepEqual([highest[0], product[0]], [n, [1, 2, 6, 24][n - 1]]);
    await shmem.free_x(product).promise();
  },

  "what is out of range or wrong throws, and writes nothing"({ n, next }) {
    const [array, floats] = [shmem.alloc(Int32Array, 16), shmem.alloc(Float32Array, 16)];
    const two = Int32Array.of(1, 1);
    for (const index of [-1, 16, 2 ** 40]) {
      for (const call of [
        shmem.put_x(array, index, next, two),
        shmem.get_x(array, index - 1, next, two),
        shmem.put_one_x(array, index, next, 1),
        shmem.get_one_x(array, index, next),
        shmem.atomic_x(array, index, next, "add", 1),
        shmem.put_signal_x(array, 0, next, two, array, index),
        shmem.wait_until_x(array, index, "==", 1),
        shmem.set_lock_x(array, index),
      ]) {
        refuses("LCI_OUT_OF_BOUNDS", call);
        refuses("LCI_OUT_OF_BOUNDS", () => call.promise());
      }
    }
    refuses("LCI_OUT_OF_BOUNDS", shmem.put_x(array.subarray(0, 1), 0, next, two));
    for (const call of [
      shmem.put_x(two, 0, next, two),
      shmem.put_x(new Int32Array(array.buffer, array.byteOffset, 17), 0, next, two),
      shmem.put_x(floats, 0, next, two),
      shmem.put_x(array, 0, n, two),
      shmem.put_x(array, 0.5, next, two),
      shmem.put_x(array, 0, next, two).count(3),
      shmem.get_x(array, 0, next, two).local_index(3),
      shmem.put_one_x(array, 0, next, 1n),
      shmem.atomic_x(floats, 0, next, "xor", 1),
      shmem.atomic_x(array, 0, next, "add", 2 ** 32),
      shmem.atomic_x(array, 0, next, "cswap", 1),
      shmem.atomic_x(array, 0, next, "mean", 1),
      shmem.wait_until_x(array, 0, "=", 1),
      shmem.wait_until_x(array, 0, "==", 1).from(n),
      shmem.alloc_x(Array, 1),
      shmem.alloc_x(Int32Array, -1),
    ])
      refuses(INVALID, call);
    shmem.barrier_all();
    assert.ok([...array, ...floats].every((value) => value === 0));
    assert.equal(lci.register_rcomp(lci.alloc_cq()), 0, "the user's ids have shifted");
  },
};

let has_heap = false;
await run_cases(cases, (body, ring) => {
  if (!has_heap) shmem.init(HEAP);
  has_heap = true;
  return body(ring);
});
refuses("LCI_FREED", () => shmem.quiet());
