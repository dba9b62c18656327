// lci run -n 4 examples/gups.ts [log2 of the words per rank]: random updates of a table that is
// spread over all ranks, checked word for word against a replay of every rank's updates.
import * as lci from "bun-lci";
import * as shmem from "bun-lci/shmem";

const bits = Number(process.argv[2] ?? 16);
if (!Number.isInteger(bits) || bits < 0 || bits > 26) throw new Error("give a number from 0 to 26");
const words = 2 ** bits;
const updates = 4 * words;

lci.g_runtime_init();
shmem.init(8 * words);
const [me, n] = [lci.get_rank_me(), lci.get_rank_n()];

/** A rank's stream of updates. Two steps of xorshift make each 64-bit value. */
function each_update(origin: number, visit: (rank: number, index: number, value: bigint) => void) {
  const halves = new Uint32Array(2);
  const value = new BigUint64Array(halves.buffer);
  let state = Math.imul(origin + 1, 0x9e3779b1);
  for (let update = 0; update < updates; update++) {
    for (let half = 0; half < 2; half++) {
      state ^= state << 13;
      state ^= state >>> 17;
      halves[half] = state ^= state << 5;
    }
    visit(halves[1] % n, halves[0] % words, value[0]);
  }
}

const table = shmem.alloc(BigUint64Array, words);
for (let index = 0; index < words; index++) table[index] = BigInt(me * words + index);
const expected = table.slice();
shmem.barrier_all();

const start = performance.now();
each_update(me, (rank, index, value) => shmem.atomic_update(table, index, rank, "xor", value));
shmem.barrier_all();
const seconds = (performance.now() - start) / 1000;

for (let origin = 0; origin < n; origin++) {
  each_update(origin, (rank, index, value) => {
    if (rank === me) expected[index] ^= value;
  });
}
const wrong = Int32Array.of(
  table.reduce((sum, word, at) => sum + Number(word !== expected[at]), 0),
);
shmem.reduce(wrong, wrong, "sum");
const gups = ((n * updates) / seconds / 1e9).toPrecision(3);
if (me === 0) console.log(`${n * updates} updates, ${wrong[0]} wrong words, ${gups} GUPS`);
shmem.fina();
lci.g_runtime_fina();
if (wrong[0] > 0) process.exitCode = 1;
