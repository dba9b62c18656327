// Heat spreading over a square plate, on the core alone. Each thread of each rank has a block of
// the grid, and trades its edges with up to four neighbours while it updates the inside.
//   lci run -n 2 -t 2 examples/heat.ts --size 256 --steps 2000 --out heat.bmp
import { writeFileSync } from "node:fs";
import * as lci from "bun-lci";
import { read_flags, refuse, require_integer } from "./flags.ts";
import { heat_map } from "./heat_map.ts";

const RESULT_TAG = 4;

const { size, steps, out } = read_flags({ size: 256, steps: 2000, out: "heat.bmp" });
require_integer("--size", size, 1, 2 ** 14);
require_integer("--steps", steps, 0, 2 ** 31);

/** Three hot discs on a cold plate, whose rim stays cold. */
function initial(row: number, column: number): number {
  const within = (y: number, x: number, radius: number) =>
    Math.hypot((row + 0.5) / size - y, (column + 0.5) / size - x) < radius;
  return Number(within(0.3, 0.3, 0.17) || within(0.45, 0.75, 0.1) || within(0.75, 0.45, 0.13));
}

/** A part of the grid, inside a halo of one cell. Its own cells count from 1. */
class Block {
  readonly rows: number;
  readonly columns: number;
  readonly stride: number;
  now: Float64Array;
  next: Float64Array;

  constructor([top, bottom]: number[], [left, right]: number[]) {
    this.rows = bottom - top;
    this.columns = right - left;
    this.stride = this.columns + 2;
    this.now = new Float64Array((this.rows + 2) * this.stride);
    this.next = this.now.slice();
    for (let i = 1; i <= this.rows; i++)
      for (let j = 1; j <= this.columns; j++)
        this.now[i * this.stride + j] = initial(top + i - 1, left + j - 1);
  }

  relax(top: number, bottom: number, left: number, right: number): void {
    const { now, next, stride } = this;
    for (let i = top; i <= bottom; i++)
      for (let at = i * stride + left; at <= i * stride + right; at++)
        next[at] =
          0.2 * (now[at] + now[at - 1] + now[at + 1] + now[at - stride] + now[at + stride]);
  }

  swap(): void {
    [this.now, this.next] = [this.next, this.now];
  }

  cells(): Float64Array {
    const { now, rows, columns, stride } = this;
    const cell = (_: number, at: number) =>
      now[(Math.floor(at / columns) + 1) * stride + (at % columns) + 1];
    return new Float64Array(rows * columns).map(cell);
  }
}

lci.g_runtime_init();
const threads = lci.get_thread_n();
const workers = lci.get_rank_n() * threads;
const me = lci.get_rank_me() * threads + lci.get_thread_me();

// The workers form a grid that is as square as their number allows.
let across = Math.floor(Math.sqrt(workers));
while (workers % across !== 0) across--;
const down = workers / across;
if (size < down) refuse(`--size must be at least ${down} for ${workers} workers`);
const span = (index: number, parts: number) =>
  [index, index + 1].map((edge) => Math.floor((edge * size) / parts));
const rows_of = (worker: number) => span(Math.floor(worker / across), down);
const columns_of = (worker: number) => span(worker % across, across);
const send_to = (worker: number, cells: Float64Array, tag: number) =>
  lci.post_send_x(Math.floor(worker / threads), cells, tag).remote_thread(worker % threads);
const receive_from = (worker: number, cells: Float64Array, tag: number) =>
  lci.post_recv_x(Math.floor(worker / threads), cells, tag).remote_thread(worker % threads);

const block = new Block(rows_of(me), columns_of(me));
const { rows, columns, stride } = block;
const CELL = Float64Array.BYTES_PER_ELEMENT;
const row = { count: 1, size: columns * CELL, stride: 0 };
const column = { count: rows, size: CELL, stride: stride * CELL };
// Up, down, left and right: the first cell of the edge, and the way from there to the halo.
const sides = [
  { exists: me >= across, peer: me - across, shape: row, first: stride + 1, outward: -stride },
  {
    exists: me + across < workers,
    peer: me + across,
    shape: row,
    first: rows * stride + 1,
    outward: stride,
  },
  { exists: me % across > 0, peer: me - 1, shape: column, first: stride + 1, outward: -1 },
  {
    exists: (me + 1) % across > 0,
    peer: me + 1,
    shape: column,
    first: stride + columns,
    outward: 1,
  },
];

// One synchronizer waits for all posts of a step. Past the rim the peer is NULL_RANK, so no side is special.
const traded = lci.alloc_sync_x().threshold(2 * sides.length)();
const posts = sides.flatMap(({ exists, peer, shape, first, outward }, direction) => {
  const send = send_to(peer, block.now, direction)
    .offset(first * CELL)
    .allow_retry(false);
  const receive = receive_from(peer, block.now, direction ^ 1).offset((first + outward) * CELL);
  if (!exists) for (const post of [send, receive]) post.rank(lci.NULL_RANK).remote_thread(0);
  return [receive, send].map((post) => post.strided(shape).comp(traded).allow_done(false));
});

for (let step = 0; step < steps; step++) {
  for (const post of posts) post.buffer(block.now)();
  block.relax(2, rows - 1, 2, columns - 1);
  for (const status of lci.sync_wait(traded)) if (status.is_error()) throw status.error;
  for (const edge of [1, rows]) block.relax(edge, edge, 1, columns);
  for (const edge of [1, columns]) block.relax(2, rows - 1, edge, edge);
  block.swap();
}

if (me > 0) {
  send_to(0, block.cells(), RESULT_TAG + me)();
} else {
  const plate = new Float64Array(size * size);
  for (let worker = 0; worker < workers; worker++) {
    const [[top, bottom], [left, right]] = [rows_of(worker), columns_of(worker)];
    const width = right - left;
    const cells = worker === 0 ? block.cells() : new Float64Array((bottom - top) * width);
    if (worker > 0) receive_from(worker, cells, RESULT_TAG + worker)();
    for (let i = 0; i < bottom - top; i++)
      plate.set(cells.subarray(i * width, (i + 1) * width), (top + i) * size + left);
  }

  const serial = new Block([0, size], [0, size]);
  for (let step = 0; step < steps; step++) {
    serial.relax(1, size, 1, size);
    serial.swap();
  }
  if (!serial.cells().every((cell, at) => cell === plate[at]))
    throw new Error("the result differs from the serial one");
  writeFileSync(out, heat_map(plate, size));
  console.log(
    `${down} x ${across} blocks, ${steps} steps: equal to the serial result; wrote ${out}`,
  );
}
lci.g_runtime_fina();
