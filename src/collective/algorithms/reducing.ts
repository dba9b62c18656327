// Algorithms that combine data. All but the ring keep the operands in rank order. An element is
// either computed on one rank or by the same steps on all, so every rank gets the same bits. The
// output may be the very input that it replaces.
import { cut_evenly, is_same, type Plan, part, type Span } from "../plan.ts";
import { bruck_collect, segments_of } from "./moving.ts";
import { place_in_tree } from "./tree.ts";

function combine_with(plan: Plan, target: Span, own: Span, other: Span, peer: number): Span {
  return peer < plan.me ? plan.combine(target, other, own) : plan.combine(target, own, other);
}

function largest(blocks: Span[]): number {
  return blocks.reduce((most, { size }) => Math.max(most, size), 0);
}

/** Every rank gets all inputs, and combines their bytes from `offset` on, as many as it wants. */
export function bruck_reduce(plan: Plan, input: Span, output: Span, offset = 0): void {
  const [first, ...rest] = bruck_collect(plan, input, Array(plan.n).fill(input.size)).map((block) =>
    part(block, offset, output.size),
  );
  plan.copy(
    output,
    rest.reduce((so_far, next) => plan.combine(output, so_far, next), first),
  );
}

export function binomial_reduce(plan: Plan, input: Span, output: Span, root: number): void {
  const { parent, children } = place_in_tree(plan, root);
  const room = children.length > 0 ? input.size : 0;
  const incoming = plan.scratch(room);
  const target = plan.me === root ? output : plan.scratch(room);
  let so_far = input;
  for (const { rank } of children) {
    plan.exchange(rank, undefined, rank, incoming);
    so_far = combine_with(plan, target, so_far, incoming, rank);
  }
  if (parent >= 0) plan.send(parent, so_far);
  else plan.copy(output, so_far);
}

/** Runs `exchanges` among a power of two of the ranks. Each of the others leans on a neighbour. */
function among_power_of_two(
  plan: Plan,
  input: Span,
  output: Span,
  exchanges: (own: Span, partners: number[], spare: Span) => void,
): void {
  const { me, n } = plan;
  const active = 2 ** (31 - Math.clz32(n));
  const extra = n - active;
  const is_paired = me < 2 * extra;
  if (is_paired && me % 2 === 0) {
    plan.exchange(me + 1, input, me + 1, undefined);
    plan.receive(me + 1, output);
    return;
  }
  const spare = plan.scratch(n > 2 || is_same(input, output) ? input.size : 0);
  if (is_paired) plan.exchange(me - 1, undefined, me - 1, spare);
  const own = is_paired ? plan.combine(output, spare, input) : input;
  const index = is_paired ? me >> 1 : me - extra;
  const partners = [];
  for (let bit = 1; bit < active; bit *= 2) {
    const other = index ^ bit;
    partners.push(other < extra ? 2 * other + 1 : other + extra);
  }
  if (n === 1) plan.copy(output, input);
  exchanges(own, partners, spare);
  if (is_paired) plan.send(me - 1, output);
}

export function recursive_doubling(plan: Plan, input: Span, output: Span): void {
  among_power_of_two(plan, input, output, (own, partners, spare) => {
    let so_far = own;
    for (const peer of partners) {
      const incoming = is_same(so_far, output) ? spare : output;
      plan.exchange(peer, so_far, peer, incoming);
      so_far = combine_with(plan, output, so_far, incoming, peer);
    }
  });
}

/** A reduce-scatter by recursive halving, and an allgather that retraces it. */
export function halve_and_double(plan: Plan, input: Span, output: Span, unit: number): void {
  function halve(own: Span, target: Span, [peer, ...later]: number[], spare: Span): void {
    if (peer === undefined) return;
    const halves = (span: Span) =>
      peer < plan.me ? cut_evenly(span, 2, unit).reverse() : cut_evenly(span, 2, unit);
    const [[kept, given], [mine, theirs]] = [halves(own), halves(target)];
    const incoming = is_same(own, target) ? part(spare, 0, kept.size) : mine;
    plan.exchange(peer, given, peer, incoming);
    halve(combine_with(plan, mine, kept, incoming, peer), mine, later, spare);
    plan.exchange(peer, mine, peer, theirs);
  }
  among_power_of_two(plan, input, output, (own, partners, spare) =>
    halve(own, output, partners, spare),
  );
}

/** Blocks come from ever lower ranks and then from the highest down, so two sums keep the order. */
export function pairwise_reduce_scatter(plan: Plan, blocks: Span[], output: Span): void {
  const { me, n } = plan;
  const [incoming, above] = [plan.scratch(output.size), plan.scratch(output.size)];
  let below = blocks[me];
  for (let step = 1; step < n; step++) {
    const [to, from] = [plan.shifted(step), plan.shifted(-step)];
    plan.exchange(to, blocks[to], from, from === n - 1 ? above : incoming);
    if (from < me) below = plan.combine(output, incoming, below);
    else if (from < n - 1) plan.combine(above, incoming, above);
  }
  if (me < n - 1) plan.combine(output, below, above);
  else plan.copy(output, below);
}

/** Each block goes once round the ring, from a rank of its own. The operation must commute. */
export function ring_reduce_scatter(plan: Plan, blocks: Span[], output: Span): void {
  const spares = [plan.scratch(largest(blocks)), plan.scratch(largest(blocks))];
  let passed = blocks[plan.shifted(-1)];
  for (let step = 1; step < plan.n; step++) {
    const own = blocks[plan.shifted(-step - 1)];
    const incoming = part(spares[step % 2], 0, own.size);
    plan.exchange(plan.shifted(1), passed, plan.shifted(-1), incoming);
    passed = plan.combine(step === plan.n - 1 ? output : incoming, incoming, own);
  }
  plan.copy(output, passed);
}

export function doubling_scan(plan: Plan, input: Span, output: Span, is_exclusive: boolean): void {
  const incoming = plan.scratch(input.size);
  const inclusive = is_exclusive ? plan.scratch(input.size) : output;
  let so_far = input;
  for (const distance of plan.rounds(input.size)) {
    const takes = plan.me >= distance;
    const gives = plan.me + distance < plan.n;
    plan.relay(distance, gives ? so_far : undefined, takes ? incoming : undefined);
    if (takes) so_far = plan.combine(inclusive, incoming, so_far);
    if (takes && is_exclusive && distance === 1) plan.copy(output, incoming);
    else if (takes && is_exclusive) plan.combine(output, incoming, output);
  }
  if (!is_exclusive) plan.copy(output, so_far);
}

export function pipelined_scan(
  plan: Plan,
  input: Span,
  output: Span,
  unit: number,
  is_exclusive: boolean,
): void {
  const { me, n } = plan;
  const results = segments_of(output, unit);
  const passed = is_exclusive ? segments_of(plan.scratch(output.size), unit) : results;
  const spare = plan.scratch(largest(results));
  for (const [index, own] of segments_of(input, unit).entries()) {
    const incoming = part(spare, 0, own.size);
    plan.exchange(me, undefined, me - 1, me > 0 ? incoming : undefined);
    if (me > 0) plan.combine(passed[index], incoming, own);
    else plan.copy(passed[index], own);
    if (me > 0 && is_exclusive) plan.copy(results[index], incoming);
    if (me < n - 1) plan.send(me + 1, passed[index]);
  }
}
