// For each collective, which algorithm suits which size. A choice depends only on what the ranks have in
// common.

import { invalid } from "../core/base/param.ts";
import { allreduce_by_host, broadcast_by_host } from "./algorithms/by_host.ts";
import * as moving from "./algorithms/moving.ts";
import * as reducing from "./algorithms/reducing.ts";
import type { Call, Planner } from "./call.ts";
import { has_lists } from "./call.ts";
import { is_logical, USER_OP } from "./elements.ts";
import type { Side } from "./layouts.ts";
import {
  apart,
  blocks_of,
  counted,
  layout,
  operands,
  shared_out,
  sized,
  whole,
} from "./layouts.ts";
import {
  cut,
  cut_evenly,
  joined,
  NOWHERE,
  PIGGYBACK_BYTES,
  type Plan,
  part,
  type Span,
} from "./plan.ts";
import type { Algorithm } from "./signature.ts";

/** From here on, sending each byte fewer times matters more than sending fewer messages. */
const LARGE_BYTES = 128 * 1024;
/** Up to this many ranks, a root talks to each one itself. */
const LINEAR_RANKS = 8;
/** Bruck's alltoall forwards each block several times, which pays up to this size. */
const FORWARDED_BYTES = 256;
/** Where no rank knows all the counts, so that each message's size is checked as it arrives. */
const UNKNOWN_BYTES = -(2 ** 32);

/** The first rank's elements may meet no others, and must still become 0 or 1. */
function settle_truth(plan: Plan, call: Call, output: Span): void {
  if (plan.me !== Number(call.exclusive) || !is_logical(call.op)) return;
  plan.wait();
  plan.combine(output, output, output);
}

function all_inputs_piggyback({ n }: Plan, bytes: number): boolean {
  return (n >> 1) * bytes <= PIGGYBACK_BYTES;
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

function flat_broadcast(
  plan: Plan,
  chosen: Algorithm | undefined,
  data: Span,
  root: number,
): Algorithm {
  const algorithm = chosen ?? (pipeline_fills(plan, data.size) ? "pipeline" : "binomial");
  (algorithm === "pipeline" ? moving.pipelined_broadcast : moving.binomial_broadcast)(
    plan,
    data,
    root,
  );
  return algorithm;
}

const broadcast: Planner = (plan, call) => {
  const data = whole(call, "recv");
  if (plan.hosts === null || call.algorithm !== undefined)
    return { algorithm: flat_broadcast(plan, call.algorithm, data, call.root), bytes: data.size };
  broadcast_by_host(plan, plan.hosts, data, call.root, (root) =>
    flat_broadcast(plan, undefined, data, root),
  );
  return { algorithm: "by_host", bytes: data.size };
};

const reduce: Planner = (plan, call) => {
  const { root, unit, send_bytes: bytes } = call;
  const [input, output] = plan.me === root ? operands(plan, call) : [whole(call, "send"), NOWHERE];
  let algorithm: Algorithm = bytes >= plan.n * LARGE_BYTES ? "reduce_scatter_gather" : "binomial";
  algorithm = call.algorithm ?? (all_inputs_piggyback(plan, bytes) ? "bruck" : algorithm);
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
  if (all_inputs_piggyback(plan, bytes)) return "bruck";
  if (bytes < LARGE_BYTES) return "recursive_doubling";
  const is_power_of_two = (plan.n & (plan.n - 1)) === 0;
  return is_power_of_two || bytes < plan.n * LARGE_BYTES ? "reduce_scatter_allgather" : "ring";
}

function flat_allreduce(plan: Plan, call: Call, input: Span, output: Span): Algorithm {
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
  return algorithm;
}

const allreduce: Planner = (plan, call) => {
  const [input, output] = operands(plan, call);
  const { hosts } = plan;
  const keeps_order = call.op !== USER_OP || hosts?.flat().every((rank, place) => rank === place);
  if (hosts === null || call.algorithm !== undefined || !keeps_order)
    return { algorithm: flat_allreduce(plan, call, input, output), bytes: input.size };
  allreduce_by_host(plan, hosts, input, output, () => flat_allreduce(plan, call, output, output));
  return { algorithm: "by_host", bytes: input.size };
};

const reduce_scatter: Planner = (plan, call) => {
  const { own, blocks, sizes, bytes } = layout(plan, call, "send", true);
  const algorithm = call.algorithm ?? (all_inputs_piggyback(plan, bytes) ? "bruck" : "pairwise");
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
  if (algorithm === "pipeline")
    reducing.pipelined_scan(plan, input, output, call.unit, call.exclusive);
  else reducing.doubling_scan(plan, input, output, call.exclusive);
  settle_truth(plan, call, output);
  return { algorithm, bytes: input.size };
};

function rooted(all: Side, linear: typeof moving.linear_gather, binomial: typeof linear): Planner {
  return (plan, call) => {
    const { own, blocks, sizes, bytes, finish } = layout(plan, call, all, plan.me === call.root);
    if (call.has_root_counts && call.algorithm === "binomial")
      throw invalid(
        call.name,
        '"binomial" needs the counts on every rank; with root_counts, use "linear"',
      );
    const is_direct =
      call.has_root_counts || plan.n <= LINEAR_RANKS || bytes >= plan.n * PIGGYBACK_BYTES;
    const algorithm = call.algorithm ?? (is_direct ? "linear" : "binomial");
    (algorithm === "linear" ? linear : binomial)(plan, own, blocks, call.root);
    finish();
    return call.has_root_counts ? { algorithm, bytes: UNKNOWN_BYTES } : { algorithm, bytes, sizes };
  };
}

const gather = rooted("recv", moving.linear_gather, moving.binomial_gather);
const scatter = rooted("send", moving.linear_scatter, moving.binomial_scatter);

const allgather: Planner = (plan, call) => {
  const { own, blocks, sizes, bytes, finish } = layout(plan, call, "recv", true);
  const is_small = bytes <= plan.n * PIGGYBACK_BYTES && bytes <= 4 * LARGE_BYTES;
  const algorithm = call.algorithm ?? (is_small ? "bruck" : "ring");
  (algorithm === "bruck" ? moving.bruck_allgather : moving.ring_allgather)(plan, own, blocks);
  finish();
  return { algorithm, bytes, sizes };
};

const uneven_alltoall: Planner = (plan, call) => {
  const { name, counts, recv_counts } = call;
  if (!counts || !recv_counts) throw invalid(name, "give both send_counts and recv_counts");
  if (call.algorithm === "bruck")
    throw invalid(name, '"bruck" needs blocks of one size; with counts, use "pairwise"');
  const [given, taken] = [counts, recv_counts].map((each) => counted(plan, call, each));
  if (given[plan.me] !== taken[plan.me])
    throw invalid(name, "send_counts and recv_counts differ in what this rank sends to itself");
  const input = blocks_of(plan, call, "send", given, call.displacements, "the sum of send_counts");
  const output = blocks_of(
    plan,
    call,
    "recv",
    taken,
    call.recv_displacements,
    "the sum of recv_counts",
  );
  moving.pairwise_alltoall(
    plan,
    cut(apart(plan, call, joined(input.blocks)), given),
    output.blocks,
  );
  output.finish();
  return { algorithm: "pairwise", bytes: UNKNOWN_BYTES };
};

const alltoall: Planner = (plan, call) => {
  if (has_lists(call)) return uneven_alltoall(plan, call);
  const sizes = shared_out(plan, call, "send");
  const output = sized(call, "recv", call.send_bytes, "as send has");
  const is_small = sizes[0] <= FORWARDED_BYTES || all_inputs_piggyback(plan, sizes[0]);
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
