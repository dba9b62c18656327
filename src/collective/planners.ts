// For each collective: how its buffers must fit together, and which algorithm suits which size.
// A choice depends only on what the ranks have in common.
import { invalid } from "../core/base/param.ts";
import * as moving from "./algorithms/moving.ts";
import * as reducing from "./algorithms/reducing.ts";
import { type Call, Overlap, type Planner } from "./call.ts";
import { is_logical, USER_OP } from "./elements.ts";
import {
  cut,
  cut_evenly,
  NOWHERE,
  type Plan,
  part,
  RIDE_BYTES,
  Space,
  type Span,
  total,
} from "./plan.ts";
import type { Algorithm } from "./signature.ts";

/** From here on, sending each byte fewer times matters more than sending fewer messages. */
const LARGE_BYTES = 128 * 1024;
/** Up to this many ranks, a root talks to each one itself. */
const LINEAR_RANKS = 8;
/** Bruck's alltoall forwards each block several times, which pays up to this size. */
const FORWARDED_BYTES = 256;

type Side = "send" | "recv";

function whole(call: Call, side: Side): Span {
  const size = side === "send" ? call.send_bytes : call.recv_bytes;
  if (size < 0) throw invalid(call.name, `${side} is null; this rank needs a buffer there`);
  return { space: Space[side], offset: 0, size };
}

function sized(call: Call, side: Side, bytes: number, reason: string): Span {
  const span = whole(call, side);
  if (span.size !== bytes)
    throw invalid(call.name, `${side} has ${span.size} bytes; it must have ${bytes}, ${reason}`);
  return span;
}

/** The input, in a copy if the output could overwrite it. */
function apart(plan: Plan, call: Call, input: Span): Span {
  if (call.overlap === Overlap.none) return input;
  const copy = plan.scratch(input.size);
  plan.copy(copy, input);
  return copy;
}

function counted({ n }: Plan, call: Call, counts: ArrayLike<number>): number[] {
  if (counts.length !== n)
    throw invalid(call.name, `there are ${counts.length} counts; give one for each of ${n} ranks`);
  return Array.from(counts, (count) => count * call.unit);
}

function shared_out({ n }: Plan, call: Call, side: Side): number[] {
  const { size } = whole(call, side);
  if (size % (n * call.unit) !== 0) {
    const problem = `the ${size / call.unit} elements of ${side} do not divide among ${n} ranks`;
    throw invalid(call.name, `${problem}; give counts`);
  }
  return Array(n).fill(size / n);
}

/** For a collective with a block for each rank on the side `all`, and this rank's on the other. */
function layout(plan: Plan, call: Call, all: Side, has_all: boolean) {
  const { me, n } = plan;
  const one = all === "send" ? "recv" : "send";
  const in_place = call.overlap === Overlap.in_place;
  const even = () =>
    in_place ? shared_out(plan, call, all) : Array(n).fill(whole(call, one).size);
  const sizes: number[] = call.counts ? counted(plan, call, call.counts) : even();
  const bytes = total(sizes);
  const reason = call.counts ? "the sum of the counts" : `which is ${n} times ${one}`;
  let blocks = has_all || in_place ? sized(call, all, bytes, reason) : NOWHERE;
  let own = in_place ? cut(blocks, sizes)[me] : sized(call, one, sizes[me], "this rank's count");
  if (has_all && !in_place && all === "send") blocks = apart(plan, call, blocks);
  else if (has_all && !in_place) own = apart(plan, call, own);
  return { own, blocks: cut(blocks, sizes), sizes, bytes };
}

/** For a reduction whose result is as large as its input. */
function operands(plan: Plan, call: Call): [input: Span, output: Span] {
  const input = whole(call, "send");
  const output = sized(call, "recv", input.size, "as send has");
  return [call.overlap === Overlap.in_place ? output : apart(plan, call, input), output];
}

/** The first rank's elements may meet no others, and must still become 0 or 1. */
function settle_truth(plan: Plan, call: Call, output: Span): void {
  if (plan.me !== 0 || !is_logical(call.op)) return;
  plan.wait();
  plan.combine(output, output, output);
}

function all_inputs_ride({ n }: Plan, bytes: number): boolean {
  return (n >> 1) * bytes <= RIDE_BYTES;
}

function pipeline_fills({ n }: Plan, bytes: number): boolean {
  return n > 2 && bytes >= n * moving.SEGMENT_BYTES;
}

function scatter_reduced(plan: Plan, call: Call, by_ring: boolean, blocks: Span[], output: Span) {
  if (by_ring && call.op !== USER_OP) reducing.ring_reduce_scatter(plan, blocks, output);
  else reducing.pairwise_reduce_scatter(plan, blocks, output);
}

const barrier: Planner = (plan) => {
  plan.roll_call();
  return { algorithm: "dissemination", bytes: 0 };
};

const broadcast: Planner = (plan, call) => {
  const data = whole(call, "recv");
  const algorithm = call.algorithm ?? (pipeline_fills(plan, data.size) ? "pipeline" : "binomial");
  if (algorithm === "pipeline") moving.pipelined_broadcast(plan, data, call.root);
  else moving.binomial_broadcast(plan, data, call.root);
  return { algorithm, bytes: data.size };
};

const reduce: Planner = (plan, call) => {
  const { root, unit, send_bytes: bytes } = call;
  const [input, output] = plan.me === root ? operands(plan, call) : [whole(call, "send"), NOWHERE];
  let algorithm: Algorithm = bytes >= plan.n * LARGE_BYTES ? "reduce_scatter_gather" : "binomial";
  algorithm = call.algorithm ?? (all_inputs_ride(plan, bytes) ? "bruck" : algorithm);
  if (algorithm === "bruck") {
    reducing.bruck_reduce(plan, input, output);
  } else if (algorithm === "binomial") {
    reducing.binomial_reduce(plan, input, output, root);
  } else {
    const [blocks, results] = [input, output].map((span) => cut_evenly(span, plan.n, unit));
    const own = plan.me === root ? results[root] : plan.scratch(blocks[plan.me].size);
    reducing.pairwise_reduce_scatter(plan, blocks, own);
    moving.linear_gather(plan, own, results, root);
  }
  if (plan.n === 1) settle_truth(plan, call, output);
  return { algorithm, bytes };
};

function allreduce_algorithm(plan: Plan, bytes: number): Algorithm {
  if (all_inputs_ride(plan, bytes)) return "bruck";
  if (bytes < LARGE_BYTES) return "recursive_doubling";
  const is_power_of_two = (plan.n & (plan.n - 1)) === 0;
  return is_power_of_two || bytes < plan.n * LARGE_BYTES ? "reduce_scatter_allgather" : "ring";
}

const allreduce: Planner = (plan, call) => {
  const [input, output] = operands(plan, call);
  const algorithm = call.algorithm ?? allreduce_algorithm(plan, input.size);
  if (algorithm === "bruck") {
    reducing.bruck_reduce(plan, input, output);
  } else if (algorithm === "recursive_doubling") {
    reducing.recursive_doubling(plan, input, output);
  } else if (algorithm === "reduce_scatter_allgather") {
    reducing.halve_and_double(plan, input, output, call.unit);
  } else {
    const [blocks, results] = [input, output].map((span) => cut_evenly(span, plan.n, call.unit));
    scatter_reduced(plan, call, true, blocks, results[plan.me]);
    moving.ring_allgather(plan, results[plan.me], results);
  }
  if (plan.n === 1) settle_truth(plan, call, output);
  return { algorithm, bytes: input.size };
};

const reduce_scatter: Planner = (plan, call) => {
  const { own, blocks, sizes, bytes } = layout(plan, call, "send", true);
  const algorithm = call.algorithm ?? (all_inputs_ride(plan, bytes) ? "bruck" : "pairwise");
  const offset = blocks[plan.me].offset - blocks[0].offset;
  if (algorithm === "bruck") reducing.bruck_reduce(plan, part(blocks[0], 0, bytes), own, offset);
  else scatter_reduced(plan, call, algorithm === "ring", blocks, own);
  if (plan.n === 1) settle_truth(plan, call, own);
  return { algorithm, bytes, sizes };
};

const scan: Planner = (plan, call) => {
  const [input, output] = operands(plan, call);
  const algorithm =
    call.algorithm ?? (pipeline_fills(plan, input.size) ? "pipeline" : "recursive_doubling");
  if (algorithm === "pipeline") reducing.pipelined_scan(plan, input, output, call.unit);
  else reducing.doubling_scan(plan, input, output);
  settle_truth(plan, call, output);
  return { algorithm, bytes: input.size };
};

function rooted(all: Side, linear: typeof moving.linear_gather, binomial: typeof linear): Planner {
  return (plan, call) => {
    const { own, blocks, sizes, bytes } = layout(plan, call, all, plan.me === call.root);
    const is_direct = plan.n <= LINEAR_RANKS || bytes >= plan.n * RIDE_BYTES;
    const algorithm = call.algorithm ?? (is_direct ? "linear" : "binomial");
    (algorithm === "linear" ? linear : binomial)(plan, own, blocks, call.root);
    return { algorithm, bytes, sizes };
  };
}

const gather = rooted("recv", moving.linear_gather, moving.binomial_gather);
const scatter = rooted("send", moving.linear_scatter, moving.binomial_scatter);

const allgather: Planner = (plan, call) => {
  const { own, blocks, sizes, bytes } = layout(plan, call, "recv", true);
  const is_small = bytes <= plan.n * RIDE_BYTES && bytes <= 4 * LARGE_BYTES;
  const algorithm = call.algorithm ?? (is_small ? "bruck" : "ring");
  (algorithm === "bruck" ? moving.bruck_allgather : moving.ring_allgather)(plan, own, blocks);
  return { algorithm, bytes, sizes };
};

/** No rank knows all the counts, so each message's size is checked as it arrives. */
const uneven_alltoall: Planner = (plan, call) => {
  const { name, counts, recv_counts } = call;
  if (!counts || !recv_counts) throw invalid(name, "give both send_counts and recv_counts");
  if (call.algorithm === "bruck")
    throw invalid(name, '"bruck" needs blocks of one size; with counts, use "pairwise"');
  const [given, taken] = [counts, recv_counts].map((each) => counted(plan, call, each));
  if (given[plan.me] !== taken[plan.me])
    throw invalid(name, "send_counts and recv_counts differ in what this rank sends to itself");
  const input = sized(call, "send", total(given), "the sum of send_counts");
  const output = sized(call, "recv", total(taken), "the sum of recv_counts");
  moving.pairwise_alltoall(plan, cut(apart(plan, call, input), given), cut(output, taken));
  return { algorithm: "pairwise", bytes: -(2 ** 32) };
};

const alltoall: Planner = (plan, call) => {
  if (call.counts || call.recv_counts) return uneven_alltoall(plan, call);
  const sizes = shared_out(plan, call, "send");
  const output = sized(call, "recv", call.send_bytes, "as send has");
  const is_small = sizes[0] <= FORWARDED_BYTES || all_inputs_ride(plan, sizes[0]);
  const algorithm = call.algorithm ?? (is_small ? "bruck" : "pairwise");
  const exchange = algorithm === "bruck" ? moving.bruck_alltoall : moving.pairwise_alltoall;
  exchange(plan, cut(apart(plan, call, whole(call, "send")), sizes), cut(output, sizes));
  return { algorithm, bytes: output.size };
};

export const PLANNERS = {
  barrier,
  broadcast,
  reduce,
  allreduce,
  reduce_scatter,
  scan,
  gather,
  scatter,
  allgather,
  alltoall,
};
