// A tiled Cholesky factorisation, A = L Lᵀ, as a dataflow: the loops only pass futures around, and
// each task starts when its tiles are ready.
//   lci run -n 2 -t 2 examples/cholesky.ts --size 1024 --tile 128
import * as lci from "bun-lci";
import { define_task, run_tasks, spawn } from "bun-lci/tasks";
import { read_flags, require_integer } from "./flags.ts";

const TOLERANCE = 1e-12;

const { size, tile } = read_flags({ size: 512, tile: 64 });
require_integer("--size", size, 1, 2 ** 15);
require_integer("--tile", tile, Math.ceil(size / 128), 2 ** 15);

/** Row by row. Tiles in the last row and column may be smaller. */
interface Tile {
  rows: number;
  columns: number;
  cells: Float64Array;
}

/** The sum of the first `count` products along row `i` of `a` and row `j` of `b`. */
function dot(a: Tile, i: number, b: Tile, j: number, count: number): number {
  const [left, right] = [a.cells, b.cells];
  const [from_left, from_right] = [i * a.columns, j * b.columns];
  let sum = 0;
  for (let k = 0; k < count; k++) sum += left[from_left + k] * right[from_right + k];
  return sum;
}

/** A new tile, filled in order. Tasks never write to their arguments, which others may share. */
function tile_of(
  rows: number,
  columns: number,
  cell: (i: number, j: number, made: Tile) => number,
): Tile {
  const made = { rows, columns, cells: new Float64Array(rows * columns) };
  for (let i = 0; i < rows; i++)
    for (let j = 0; j < columns; j++) made.cells[i * columns + j] = cell(i, j, made);
  return made;
}

const at = (a: Tile, i: number, j: number) => a.cells[i * a.columns + j];

/** A is dense, symmetric and positive definite: a Cauchy kernel plus the identity. */
function tile_of_a(row: number, column: number): Tile {
  const extent = (index: number) => Math.min(tile, size - index * tile);
  return tile_of(extent(row), extent(column), (i, j) => {
    const distance = (row - column) * tile + i - j;
    return 1 / (1 + (distance / 50) ** 2) + (distance === 0 ? 1 : 0);
  });
}

function minus_product(c: Tile, a: Tile, b: Tile): Tile {
  return tile_of(c.rows, c.columns, (i, j) => at(c, i, j) - dot(a, i, b, j, a.columns));
}

const generate = define_task("generate", tile_of_a);
const factor = define_task("factor", (a: Tile) =>
  tile_of(a.rows, a.columns, (i, j, l) => {
    if (j > i) return 0;
    const rest = at(a, i, j) - dot(l, i, l, j, j);
    return i === j ? Math.sqrt(rest) : rest / at(l, j, j);
  }),
);
const solve = define_task("solve", (a: Tile, l: Tile) =>
  tile_of(a.rows, a.columns, (i, j, x) => (at(a, i, j) - dot(x, i, l, j, j)) / at(l, j, j)),
);
const update = define_task("update", minus_product);

/** The squared norms of a tile of A - L Lᵀ and of A, from two rows of tiles of L. */
const check = define_task("check", (row: number, column: number, left: Tile[], right: Tile[]) => {
  const a = tile_of_a(row, column);
  const rest = right.reduce((c, l, k) => minus_product(c, left[k], l), a);
  const copies = row === column ? 1 : 2;
  return [rest, a].map(({ cells }) => copies * cells.reduce((sum, x) => sum + x * x, 0));
});

lci.g_runtime_init();
await run_tasks(async () => {
  const began = performance.now();
  const count = Math.ceil(size / tile);
  const tiles = Array.from({ length: count }, (_, i) =>
    Array.from({ length: i + 1 }, (_, j) => spawn(generate, i, j)),
  );
  for (let k = 0; k < count; k++) {
    tiles[k][k] = spawn(factor, tiles[k][k]);
    for (let i = k + 1; i < count; i++) {
      tiles[i][k] = spawn(solve, tiles[i][k], tiles[k][k]);
      for (let j = k + 1; j <= i; j++)
        tiles[i][j] = spawn(update, tiles[i][j], tiles[i][k], tiles[j][k]);
    }
  }
  const l = await Promise.all(tiles.map((row) => Promise.all(row)));
  const seconds = (performance.now() - began) / 1000;

  const norms = await Promise.all(
    l.flatMap((row, i) => row.map((_, j) => spawn(check, i, j, row.slice(0, j + 1), l[j]))),
  );
  const sum = (which: number) => norms.reduce((so_far, pair) => so_far + pair[which], 0);
  const residual = Math.sqrt(sum(0) / sum(1));
  console.log(`size ${size}, residual ${residual.toExponential(2)}, in ${seconds.toFixed(3)} s`);
  if (!(residual < TOLERANCE)) throw new Error("the residual is too large");
});
lci.g_runtime_fina();
