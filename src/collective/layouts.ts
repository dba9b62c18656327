// How the buffers of a collective must fit together, and where its blocks lie in them.

import { invalid } from "../core/base/param.ts";
import type { Call } from "./call.ts";
import { Overlap } from "./call.ts";
import type { Plan, Span } from "./plan.ts";
import { cut, joined, NOWHERE, part, Space, total } from "./plan.ts";

export type Side = "send" | "recv";

export function whole(call: Call, side: Side): Span {
  const size = side === "send" ? call.send_bytes : call.recv_bytes;
  if (size < 0) throw invalid(call.name, `${side} is null; this rank needs a buffer there`);
  return { space: Space[side], offset: 0, size };
}

export function sized(call: Call, side: Side, bytes: number, reason: string): Span {
  const span = whole(call, side);
  if (span.size !== bytes)
    throw invalid(call.name, `${side} has ${span.size} bytes; it must have ${bytes}, ${reason}`);
  return span;
}

/** The input, in a copy if the output could overwrite it. */
export function apart(plan: Plan, call: Call, input: Span): Span {
  if (call.overlap === Overlap.none) return input;
  const copy = plan.scratch(input.size);
  plan.copy(copy, input);
  return copy;
}

export function counted({ n }: Plan, call: Call, counts: ArrayLike<number>): number[] {
  if (counts.length !== n)
    throw invalid(call.name, `there are ${counts.length} counts; give one for each of ${n} ranks`);
  return Array.from(counts, (count) => count * call.unit);
}

export function shared_out({ n }: Plan, call: Call, side: Side): number[] {
  const { size } = whole(call, side);
  if (size % (n * call.unit) !== 0) {
    const problem = `the ${size / call.unit} elements of ${side} do not divide among ${n} ranks`;
    throw invalid(call.name, `${problem}; give counts`);
  }
  return Array(n).fill(size / n);
}

/** Blocks of these sizes, where the displacements put them. */
function displaced(
  plan: Plan,
  call: Call,
  side: Side,
  sizes: number[],
  displacements: ArrayLike<number>,
): Span[] {
  if (displacements.length !== plan.n)
    throw invalid(
      call.name,
      `there are ${displacements.length} displacements; give one for each of ${plan.n} ranks`,
    );
  const all = whole(call, side);
  const blocks = sizes.map((size, rank) => part(all, displacements[rank] * call.unit, size));
  let end = 0;
  for (const { offset, size } of blocks
    .filter((block) => block.size > 0)
    .sort((a, b) => a.offset - b.offset)) {
    if (offset + size > all.size)
      throw invalid(
        call.name,
        `${size} bytes at ${offset} lie outside ${side}, which has ${all.size}`,
      );
    if (side === "recv" && offset < end)
      throw invalid(call.name, `the blocks of recv overlap at byte ${offset}`);
    end = offset + size;
  }
  return blocks;
}

function copy_blocks(plan: Plan, targets: Span[], sources: Span[]): void {
  for (const [rank, target] of targets.entries()) plan.copy(target, sources[rank]);
}

/**
 * Consecutive blocks for one side of a call. Displaced ones pass through scratch: those of `send` go
 * there at once, and those of `recv` leave it in `finish`.
 */
export function blocks_of(
  plan: Plan,
  call: Call,
  side: Side,
  sizes: number[],
  displacements: ArrayLike<number> | undefined,
  reason: string,
) {
  if (displacements === undefined) {
    const all = sized(call, side, total(sizes), reason);
    return { blocks: cut(all, sizes), places: cut(all, sizes), finish() {} };
  }
  const places = displaced(plan, call, side, sizes, displacements);
  const blocks = cut(plan.scratch(total(sizes)), sizes);
  if (side === "send") copy_blocks(plan, blocks, places);
  function finish(): void {
    if (side === "send") return;
    plan.wait();
    copy_blocks(plan, places, blocks);
  }
  return { blocks, places, finish };
}

/** For a collective with a block for each rank on the side `all`, and this rank's on the other. */
export function layout(plan: Plan, call: Call, all: Side, has_all: boolean) {
  const { me, n } = plan;
  const one = all === "send" ? "recv" : "send";
  const in_place = call.overlap === Overlap.in_place;
  if (call.has_root_counts && has_all === (call.counts === undefined))
    throw invalid(call.name, "the root needs a list as root_counts");
  if (in_place && call.counts === undefined && (call.has_root_counts || call.displacements))
    throw invalid(call.name, "in place, this rank needs the counts to find its block");
  const even = () =>
    in_place ? shared_out(plan, call, all) : Array(n).fill(whole(call, one).size);
  const sizes: number[] = call.counts ? counted(plan, call, call.counts) : even();
  const reason = call.counts ? "the sum of the counts" : `which is ${n} times ${one}`;
  const nowhere = { blocks: cut(NOWHERE, sizes), places: [], finish() {} };
  let { blocks, places, finish } =
    has_all || in_place ? blocks_of(plan, call, all, sizes, call.displacements, reason) : nowhere;
  let own = in_place ? places[me] : sized(call, one, sizes[me], "this rank's count");
  if (has_all && !in_place && all === "send")
    blocks = cut(apart(plan, call, joined(blocks)), sizes);
  else if (has_all && !in_place) own = apart(plan, call, own);
  return { own, blocks, sizes, bytes: total(sizes), finish: has_all ? finish : nowhere.finish };
}

/** For a reduction whose result is as large as its input. */
export function operands(plan: Plan, call: Call): [input: Span, output: Span] {
  const input = whole(call, "send");
  const output = sized(call, "recv", input.size, "as send has");
  return [call.overlap === Overlap.in_place ? output : apart(plan, call, input), output];
}
