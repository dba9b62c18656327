// Collective groups: operations over paths that exist already. A start time-out is an error here, as
// the others cannot go on without this thread.

import { isTypedArray } from "node:util/types";
import * as lci from "../index.ts";
import { define_operation } from "../layer/operation.ts";
import { type Steps, stepping } from "../layer/steps.ts";
import { ON_BUFFER, path_check, SENDING } from "./operations.ts";
import type { Path, PathMessage } from "./path.ts";
import * as transfers from "./transfers.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, param } = lci.idiom;

/** A thread's place in a tree of paths. The root has no parent. */
export interface PathTree {
  readonly parent: Path | null;
  readonly children: readonly Path[];
}

/** What one path of a scatter carries, in bytes. The defaults are those of `path_send`. */
export interface PathPart {
  readonly size?: number;
  readonly src_offset?: number;
  readonly dest_offset?: number;
}

/** How a reduction combines two elements. A function's `a` is the parent's side. */
export type PathReduceOp =
  keyof typeof OPS | ((a: number, b: number) => number) | ((a: bigint, b: bigint) => bigint);

type Combine = (a: number, b: number) => number;

// These serve bigints too.
const OPS = {
  sum: (a: number, b: number) => a + b,
  prod: (a: number, b: number) => a * b,
  // biome-ignore lint/complexity/useMathMinMax: Math.min refuses bigints
  min: (a: number, b: number) => (b < a ? b : a),
  // biome-ignore lint/complexity/useMathMinMax: so does Math.max
  max: (a: number, b: number) => (b > a ? b : a),
};
const EMPTY: PathPart = { size: 0 };

const offset_check = check.integer(0);
const is_list = (value: unknown, accepts: (item: unknown) => boolean) =>
  Array.isArray(value) && [...value].every(accepts);

function is_tree(value: unknown): boolean {
  const { parent, children } = (value ?? {}) as Partial<PathTree>;
  return (parent === null || path_check.accepts(parent)) && is_list(children, path_check.accepts);
}

function is_part(value: unknown): boolean {
  const is_field = ([key, number]: [string, unknown]) =>
    ["size", "src_offset", "dest_offset"].includes(key) && offset_check.accepts(number ?? 0);
  return typeof value === "object" && value !== null && Object.entries(value).every(is_field);
}

const ON_TREE = {
  /** This thread's paths to its parent and its children. */
  tree: param.required<[tree: PathTree]>({
    accepts: is_tree,
    expected: "{ parent, children }: a path or null, and an array of paths",
  }),
  /** The buffer to use on every path. */
  index: ON_BUFFER.index,
  ...LIMIT_PARAMS,
};
const REDUCING = {
  ...ON_TREE,
  /** This thread's elements. The root's become the result; the others' change only to that. */
  data: param.required<[data: NodeJS.TypedArray]>({
    accepts: isTypedArray,
    expected: "a typed array",
  }),
  /** `"sum"`, `"prod"`, `"min"`, `"max"`, or a function of two elements. */
  op: param.required<[op: PathReduceOp]>({
    accepts: (value) => typeof value === "function" || Object.keys(OPS).includes(value as string),
    expected: `"${Object.keys(OPS).join('", "')}" or a function`,
  }),
  /** Passes the result back down, into every thread's `data`. All must say the same. */
  scatter_result: param.defaulted<[scatter_result?: boolean]>(check.boolean, false),
};
const ON_PATHS = {
  /** One path to each of the other threads. */
  paths: param.required<[paths: readonly Path[]]>({
    accepts: (value) => is_list(value, path_check.accepts),
    expected: "an array of paths",
  }),
  /** The buffer to use on every path. */
  index: ON_BUFFER.index,
  ...LIMIT_PARAMS,
};
const SCATTERING = {
  ...ON_PATHS,
  /** What each path carries. */
  parts: param.required<[parts: readonly PathPart[]]>({
    accepts: (value) => is_list(value, is_part),
    expected: "an array of { size, src_offset, dest_offset }",
  }),
};

/** By buffer: the calls on a path that have not ended, oldest first. */
const open_rounds = new WeakMap<Path, Set<Round>[]>();

function rounds_on(path: Path, index: number): Set<Round> {
  const by_buffer = open_rounds.get(path) ?? [];
  open_rounds.set(path, by_buffer);
  by_buffer[index] ??= new Set();
  return by_buffer[index];
}

/**
 * The transfers of one call, on one buffer of each path. `send` and `receive` check their arguments
 * at once, so that a call with a mistake does nothing, and give the steps that do the rest.
 */
class Round {
  readonly #operation: string;
  readonly #index: number;
  readonly #taken: { path: Path; undo(): void }[] = [];
  #has_sent = false;
  #blocks = false;

  constructor(operation: string, index: number) {
    this.#operation = operation;
    this.#index = index;
  }

  /** One part may serve for all the paths. */
  send(paths: readonly Path[], parts: readonly PathPart[]): Steps<void> {
    const sends = paths.map((path, at) => {
      const { size: given, src_offset: from = 0, dest_offset: to = 0 } = parts[at] ?? parts[0];
      const size = transfers.check_send(this.#operation, path, this.#index, given, from, to);
      return { path, size, from, to };
    });
    return this.#send(sends);
  }

  receive(paths: readonly Path[]): Steps<PathMessage[]> {
    for (const path of paths) transfers.check_receive(this.#operation, path, this.#index);
    return this.#receive([...paths]);
  }

  /**
   * Runs after the earlier calls on the same buffers of `paths`, whose messages it would else take. A
   * call that gives up before it has sent anything is undone. After that, the next call would be taken
   * for a later round, so the paths fail.
   */
  *guard<T>(steps: Steps<T>, paths: readonly Path[], blocks: boolean): Steps<T> {
    const queues = paths.map((path) => rounds_on(path, this.#index));
    if (blocks && queues.some((queue) => [...queue].some((round) => round.#blocks)))
      throw invalid(
        this.#operation,
        "its handler has interrupted a collective on the same buffer; use .promise()",
      );
    this.#blocks = blocks;
    for (const queue of queues) queue.add(this);
    let is_done = false;
    try {
      yield { is_over: () => queues.every(([oldest]) => oldest === this) };
      const result = yield* steps;
      is_done = true;
      return result;
    } finally {
      if (!is_done) this.#give_up(paths);
      for (const queue of queues) queue.delete(this);
    }
  }

  *#send(sends: { path: Path; size: number; from: number; to: number }[]): Steps<void> {
    for (const { path, size, from, to } of sends) {
      if (!(yield* transfers.start_send(this.#operation, path, this.#index, size, from, to)))
        throw path._failure(this.#operation, "LCI_TIMEOUT", "its send_start_timeout ran out");
      this.#has_sent = true;
    }
    for (const { path } of sends) yield* transfers.finish_send(this.#operation, path, this.#index);
  }

  *#receive(paths: Path[]): Steps<PathMessage[]> {
    const messages = [];
    for (const path of paths) {
      const message = yield* transfers.receive(this.#operation, path, this.#index);
      if (message === null)
        throw path._failure(this.#operation, "LCI_TIMEOUT", "its recv_start_timeout ran out");
      messages.push(message);
      this.#taken.push({ path, undo: path._undoing(this.#index, message) });
    }
    return messages;
  }

  #give_up(tree: readonly Path[]): void {
    if (this.#has_sent) {
      const problem = "a collective was given up halfway, so its group is out of step";
      for (const path of tree.filter(({ _freed }) => !_freed))
        path._break("LCI_CANCELLED", `${problem}; destroy the path`);
      return;
    }
    for (const { undo } of this.#taken.reverse()) undo();
    for (const { path } of this.#taken) path._notifier?.notify();
  }
}

function* in_turn(...stages: Steps<unknown>[]): Steps<void> {
  for (const stage of stages) yield* stage;
}

function* only<T>(steps: Steps<T[]>): Steps<T> {
  return (yield* steps)[0];
}

function barrier(
  { tree: { parent, children }, index }: lci.idiom.Args<typeof ON_TREE>,
  blocks: boolean,
) {
  const [round, above] = [new Round("path_barrier", index), parent ? [parent] : []];
  const steps = in_turn(
    round.receive(children),
    round.send(above, [EMPTY]),
    round.receive(above),
    round.send(children, [EMPTY]),
  );
  return round.guard(steps, [...above, ...children], blocks);
}

/** The elements of a message: in place, unless its buffer is not aligned for them. */
function elements_of(path: Path, index: number, message: PathMessage, like: NodeJS.TypedArray) {
  if (message.size !== like.byteLength) {
    const problem = `${message.size} bytes came, and this thread has ${like.byteLength}`;
    throw path._failure("path_reduce", "LCI_INVALID_ARGUMENT", `${problem}; give all the same`);
  }
  let bytes = path.recv_buffers[index].subarray(message.offset, message.offset + message.size);
  if (bytes.byteOffset % like.BYTES_PER_ELEMENT !== 0) bytes = bytes.slice();
  const Elements = (Buffer.isBuffer(like) ? Uint8Array : like.constructor) as typeof Float64Array;
  return new Elements(bytes.buffer, bytes.byteOffset, like.length);
}

function combiner(op: PathReduceOp, data: NodeJS.TypedArray): Combine {
  if (typeof op === "function") return op as Combine;
  // Such a product is too long for a double.
  const is_wide = op === "prod" && (data instanceof Int32Array || data instanceof Uint32Array);
  return is_wide ? Math.imul : OPS[op];
}

function reduce(
  { tree, index, data, op, scatter_result }: lci.idiom.Args<typeof REDUCING>,
  blocks: boolean,
) {
  const [round, whole] = [new Round("path_reduce", index), [{ size: data.byteLength }]];
  const [above, below] = [tree.parent ? [tree.parent] : [], [...tree.children]];
  // Without a result, a signal comes down where it can, so that the next round overwrites nothing.
  const answering = above.filter((path) => scatter_result || index < path.recv_buffers.length);
  const answered = below.filter((path) => scatter_result || index < path.send_buffers.length);
  const from_below = round.receive(below);
  const upward = round.send(above, whole);
  const from_above = round.receive(answering);
  const downward = round.send(answered, scatter_result ? whole : [EMPTY]);
  const combine = combiner(op, data);
  const total = Uint8Array.prototype.slice.call(lci.idiom.bytes_of("path_reduce", data));
  function* steps(): Steps<void> {
    for (const [at, message] of (yield* from_below).entries()) {
      const theirs = elements_of(below[at], index, message, data);
      const ours = new (theirs.constructor as typeof Float64Array)(total.buffer);
      for (let i = 0; i < ours.length; i++) ours[i] = combine(ours[i], theirs[i]);
    }
    for (const path of above) path.send_buffers[index].set(total);
    yield* upward;
    const [answer] = yield* from_above;
    if (scatter_result && answer)
      total.set(lci.idiom.bytes_of("path_reduce", elements_of(above[0], index, answer, data)));
    for (const path of scatter_result ? below : []) path.send_buffers[index].set(total);
    yield* downward;
    if (scatter_result || above.length === 0) lci.idiom.bytes_of("path_reduce", data).set(total);
  }
  return round.guard(steps(), [...above, ...below], blocks);
}

/** Returns once every thread of the tree has called it. Its paths need buffer `index` both ways. */
export const path_barrier = define_operation("path_barrier", {
  params: ON_TREE,
  positional: ["tree", "index"],
  ...stepping<typeof ON_TREE, void>("path_barrier", barrier, { is_ordered: true }),
});
/** Combines the elements of every thread of the tree, at its root. It overwrites buffer `index`. */
export const path_reduce = define_operation("path_reduce", {
  params: REDUCING,
  positional: ["tree", "data", "op", "index"],
  ...stepping<typeof REDUCING, void>("path_reduce", reduce, { is_ordered: true }),
});
/** The source of a scatter: sends one part on each path, and waits until all have finished. */
export const path_scatter_send = define_operation("path_scatter_send", {
  params: SCATTERING,
  positional: ["paths", "parts", "index"],
  ...stepping<typeof SCATTERING, void>("path_scatter_send", ({ paths, parts, index }) => {
    if (parts.length === paths.length)
      return new Round("path_scatter_send", index).send(paths, parts);
    const problem = `there are ${parts.length} parts for ${paths.length} paths; give one for each`;
    throw invalid("path_scatter_send", problem);
  }),
});
/** A destination of a scatter: waits for its part. */
export const path_scatter_recv = define_operation("path_scatter_recv", {
  params: ON_BUFFER,
  positional: ["path", "index"],
  ...stepping<typeof ON_BUFFER, PathMessage>("path_scatter_recv", ({ path, index }) =>
    only(new Round("path_scatter_recv", index).receive([path])),
  ),
});
/** A source of a gather: sends its part, and waits until that has finished. */
export const path_gather_send = define_operation("path_gather_send", {
  params: SENDING,
  positional: ["path", "index", "size", "src_offset", "dest_offset"],
  ...stepping<typeof SENDING, void>("path_gather_send", (args) =>
    new Round("path_gather_send", args.index).send([args.path], [args]),
  ),
});
/** The destination of a gather: waits for one message on each path, and gives them in that order. */
export const path_gather_recv = define_operation("path_gather_recv", {
  params: ON_PATHS,
  positional: ["paths", "index"],
  ...stepping<typeof ON_PATHS, PathMessage[]>("path_gather_recv", ({ paths, index }, blocks) => {
    const round = new Round("path_gather_recv", index);
    return round.guard(round.receive(paths), paths, blocks);
  }),
});

/** The builder of {@link path_barrier}. */
export const path_barrier_x = builder_of(path_barrier);
/** The builder of {@link path_reduce}. */
export const path_reduce_x = builder_of(path_reduce);
/** The builder of {@link path_scatter_send}. */
export const path_scatter_send_x = builder_of(path_scatter_send);
/** The builder of {@link path_scatter_recv}. */
export const path_scatter_recv_x = builder_of(path_scatter_recv);
/** The builder of {@link path_gather_send}. */
export const path_gather_send_x = builder_of(path_gather_send);
/** The builder of {@link path_gather_recv}. */
export const path_gather_recv_x = builder_of(path_gather_recv);
