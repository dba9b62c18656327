// The trees of the Unbalanced Tree Search benchmark, and a serial walk over them.

/** A tree, by the letters of the benchmark's flags. */
export interface Tree {
  /** 0 for a binomial tree, 1 for a geometric one. */
  t: number;
  /** How a geometric tree narrows: 0 linearly, 2 in cycles, 3 not before the depth `d`. */
  a: number;
  d: number;
  /** The root's branching factor. */
  b: number;
  /** The seed. */
  r: number;
  /** In a binomial tree a node has `m` children with the probability `q`, else none. */
  q: number;
  m: number;
}

export interface Tally {
  nodes: number;
  depth: number;
  leaves: number;
}

/** A node is the five words of its SHA-1 state, and then its depth. */
const NODE = 6;
const MAX_GEOMETRIC_CHILDREN = 100;

/** A task visits this many nodes, which takes a millisecond or two, and then splits the rest. */
export const NODES_PER_TASK = 6000;

const schedule = new Int32Array(80);
let stack: Int32Array = new Int32Array(1024 * NODE);

/**
 * SHA-1 of the first `count` words of `schedule`, into `stack`. The input always fits one block,
 * and a call of node:crypto would cost several times as much as this.
 */
function hash(count: number, at: number): void {
  const w = schedule;
  w[count] = 0x80000000;
  for (let i = count + 1; i < 15; i++) w[i] = 0;
  w[15] = 32 * count;
  for (let i = 16; i < 80; i++) {
    const mixed = w[i - 3] ^ w[i - 8] ^ w[i - 14] ^ w[i - 16];
    w[i] = (mixed << 1) | (mixed >>> 31);
  }
  let a = 0x67452301;
  let b = 0xefcdab89 | 0;
  let c = 0x98badcfe | 0;
  let d = 0x10325476;
  let e = 0xc3d2e1f0 | 0;
  for (let i = 0; i < 80; i++) {
    let f: number;
    if (i < 20) f = (((b & c) | (~b & d)) + 0x5a827999) | 0;
    else if (i < 40) f = ((b ^ c ^ d) + 0x6ed9eba1) | 0;
    else if (i < 60) f = (((b & c) | (b & d) | (c & d)) - 0x70e44324) | 0;
    else f = ((b ^ c ^ d) - 0x359d3e2a) | 0;
    const next = (((a << 5) | (a >>> 27)) + f + e + w[i]) | 0;
    e = d;
    d = c;
    c = (b << 30) | (b >>> 2);
    b = a;
    a = next;
  }
  stack[at] = (a + 0x67452301) | 0;
  stack[at + 1] = (b + (0xefcdab89 | 0)) | 0;
  stack[at + 2] = (c + (0x98badcfe | 0)) | 0;
  stack[at + 3] = (d + 0x10325476) | 0;
  stack[at + 4] = (e + (0xc3d2e1f0 | 0)) | 0;
}

function branching({ a, b, d }: Tree, depth: number): number {
  if (depth === 0) return b;
  if (a === 3) return depth < d ? b : 0;
  if (a === 0) return b * (1 - depth / d);
  return depth <= 5 * d ? b ** Math.sin((2 * Math.PI * depth) / d) : 0;
}

function child_count(tree: Tree, last_word: number, depth: number): number {
  const u = (last_word & 0x7fffffff) / 2 ** 31;
  if (tree.t === 0) return depth === 0 ? Math.floor(tree.b) : u < tree.q ? tree.m : 0;
  const mean = branching(tree, depth);
  if (!(mean > 0)) return 0;
  const count = Math.log(1 - u) / Math.log(1 - 1 / (1 + mean));
  return Math.min(Math.floor(count), MAX_GEOMETRIC_CHILDREN) | 0;
}

function reserve(words: number): void {
  if (words <= stack.length) return;
  const larger = new Int32Array(2 * words);
  larger.set(stack);
  stack = larger;
}

export function root_of({ r }: Tree): Int32Array {
  schedule.fill(0)[4] = r;
  hash(5, 0);
  stack[5] = 0;
  return stack.slice(0, NODE);
}

/** Visits up to `budget` of these nodes and their descendants, and gives those left to visit. */
export function walk(tree: Tree, nodes: Int32Array, tally: Tally, budget: number): Int32Array {
  reserve(nodes.length);
  stack.set(nodes);
  let top = nodes.length;
  for (let visited = 0; top > 0 && visited < budget; visited++) {
    top -= NODE;
    const depth = stack[top + 5];
    const children = child_count(tree, stack[top + 4], depth);
    tally.nodes++;
    if (children === 0) tally.leaves++;
    if (depth > tally.depth) tally.depth = depth;
    reserve(top + children * NODE);
    for (let word = 0; word < 5; word++) schedule[word] = stack[top + word];
    for (let child = 0; child < children; child++, top += NODE) {
      schedule[5] = child;
      hash(6, top);
      stack[top + 5] = depth + 1;
    }
  }
  return stack.slice(0, top);
}

/** Deals nodes out alternately, so that both halves get shallow ones. Leaves out an empty half. */
export function halves(nodes: Int32Array): Int32Array[] {
  const count = nodes.length / NODE;
  const parts = [Math.ceil(count / 2), count >> 1].map((size) => new Int32Array(size * NODE));
  for (let node = 0; node < count; node++) {
    const part = parts[node & 1];
    for (let word = 0; word < NODE; word++)
      part[(node >> 1) * NODE + word] = nodes[node * NODE + word];
  }
  return parts.filter((part) => part.length > 0);
}

export function total(tallies: Tally[]): Tally {
  return {
    nodes: tallies.reduce((sum, { nodes }) => sum + nodes, 0),
    depth: Math.max(0, ...tallies.map(({ depth }) => depth)),
    leaves: tallies.reduce((sum, { leaves }) => sum + leaves, 0),
  };
}
