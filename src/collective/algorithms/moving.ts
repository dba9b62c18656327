// Algorithms that move data and compute nothing. `blocks` has a span for each rank, and `sizes`
// their bytes; of a gather or a scatter, only the root's blocks are used.
import { cut, cut_evenly, joined, type Plan, part, type Span, sizes_of, total } from "../plan.ts";
import { type Branch, place_in_tree } from "./tree.ts";

export const SEGMENT_BYTES = 128 * 1024;

export function segments_of(data: Span, unit: number): Span[] {
  return cut_evenly(data, Math.ceil(data.size / SEGMENT_BYTES), unit);
}

export function binomial_broadcast(plan: Plan, data: Span, root: number): void {
  const place = plan.shifted(-root);
  for (const distance of plan.rounds(data.size)) {
    const gives = place < distance && place + distance < plan.n;
    const takes = place >= distance && place < 2 * distance;
    plan.relay(distance, gives ? data : undefined, takes ? data : undefined);
  }
}

/** A chain from the root, in which a rank passes one segment on while it receives the next. */
export function pipelined_broadcast(plan: Plan, data: Span, root: number): void {
  const [previous, next] = [plan.shifted(-1), plan.shifted(1)];
  for (const segment of segments_of(data, 1)) {
    if (plan.me !== root) plan.exchange(next, undefined, previous, segment);
    if (next !== root) plan.send(next, segment);
    if (plan.me === root) plan.wait();
  }
}

export function linear_gather(plan: Plan, own: Span, blocks: Span[], root: number): void {
  if (plan.me !== root) {
    plan.send(root, own);
    return;
  }
  for (const [rank, block] of blocks.entries()) if (rank !== root) plan.receive(rank, block);
  plan.copy(blocks[root], own);
}

export function linear_scatter(plan: Plan, own: Span, blocks: Span[], root: number): void {
  if (plan.me !== root) {
    plan.receive(root, own);
    return;
  }
  for (const [rank, block] of blocks.entries()) if (rank !== root) plan.send(rank, block);
  plan.copy(own, blocks[root]);
}

/** This rank's place in the tree, and where it keeps the blocks of its subtree. */
function subtree(plan: Plan, own: Span, blocks: Span[], root: number) {
  const place = place_in_tree(plan, root);
  const { first, end } = place.own;
  const sizes = sizes_of(blocks.slice(first, end));
  const is_leaf = end - first === 1;
  const kept = plan.me === root ? blocks : is_leaf ? [own] : cut(plan.scratch(total(sizes)), sizes);
  const span_of = (branch: Branch) => joined(kept.slice(branch.first - first, branch.end - first));
  return { ...place, span_of, mine: kept[plan.me - first] };
}

export function binomial_gather(plan: Plan, own: Span, blocks: Span[], root: number): void {
  const tree = subtree(plan, own, blocks, root);
  for (const child of tree.children) plan.receive(child.rank, tree.span_of(child));
  plan.copy(tree.mine, own);
  plan.wait();
  if (tree.parent >= 0) plan.send(tree.parent, tree.span_of(tree.own));
}

export function binomial_scatter(plan: Plan, own: Span, blocks: Span[], root: number): void {
  const tree = subtree(plan, own, blocks, root);
  if (tree.parent >= 0) plan.receive(tree.parent, tree.span_of(tree.own));
  plan.wait();
  for (const child of tree.children.toReversed()) plan.send(child.rank, tree.span_of(child));
  plan.copy(own, tree.mine);
}

/** A bound on the messages of Bruck's algorithms, which carry up to half of the blocks. */
function bruck_bytes(n: number, sizes: readonly number[]): number {
  return Math.min(total(sizes), (n >> 1) * sizes.reduce((a, b) => Math.max(a, b)));
}

/** Collects every rank's block in scratch, doubling what it has in each round. Gives them by rank. */
export function bruck_collect(plan: Plan, own: Span, sizes: readonly number[]): Span[] {
  const behind = sizes.map((_, places) => sizes[plan.shifted(-places)]);
  const kept = cut(plan.scratch(total(sizes)), behind);
  // Only later rounds send it together with other blocks.
  if (plan.n <= 2) kept[0] = own;
  plan.copy(kept[0], own);
  for (const distance of plan.rounds(bruck_bytes(plan.n, sizes))) {
    const count = Math.min(distance, plan.n - distance);
    plan.relay(
      distance,
      joined(kept.slice(0, count)),
      joined(kept.slice(distance, distance + count)),
    );
  }
  return sizes.map((_, rank) => kept[plan.shifted(-rank)]);
}

export function bruck_allgather(plan: Plan, own: Span, blocks: Span[]): void {
  const collected = bruck_collect(plan, own, sizes_of(blocks));
  for (const [rank, block] of blocks.entries()) plan.copy(block, collected[rank]);
}

export function ring_allgather(plan: Plan, own: Span, blocks: Span[]): void {
  plan.copy(blocks[plan.me], own);
  for (let step = 1; step < plan.n; step++) {
    const [passed, coming] = [blocks[plan.shifted(1 - step)], blocks[plan.shifted(-step)]];
    plan.exchange(plan.shifted(1), passed, plan.shifted(-1), coming);
  }
}

/** Several exchanges are under way at once, so that one slow rank holds up few others. */
const EXCHANGES_AT_ONCE = 8;

export function pairwise_alltoall(plan: Plan, outgoing: Span[], incoming: Span[]): void {
  for (let step = 1; step < plan.n; step++) {
    const [to, from] = [plan.shifted(step), plan.shifted(-step)];
    plan.send(to, outgoing[to]);
    plan.receive(from, incoming[from]);
    if (step % EXCHANGES_AT_ONCE === 0) plan.wait();
  }
  plan.copy(incoming[plan.me], outgoing[plan.me]);
}

/** A block that has to go `places` ahead moves in the rounds of that number's bits. */
export function bruck_alltoall(plan: Plan, outgoing: Span[], incoming: Span[]): void {
  const { size } = outgoing[0];
  const held = outgoing.map((_, places) => outgoing[plan.shifted(places)]);
  const packed = plan.scratch((plan.n >> 1) * size);
  for (const distance of plan.rounds(packed.size)) {
    const moving = [...held.keys()].filter((places) => places & distance);
    const arrived = plan.scratch(moving.length * size);
    for (const [index, places] of moving.entries()) {
      plan.copy(part(packed, index * size, size), held[places]);
      held[places] = part(arrived, index * size, size);
    }
    plan.relay(distance, part(packed, 0, arrived.size), arrived);
  }
  for (const [places, block] of held.entries()) plan.copy(incoming[plan.shifted(-places)], block);
}
