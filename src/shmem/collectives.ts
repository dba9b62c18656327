// What all ranks call together: making the heap and its arrays, barriers, broadcasts and reductions.
import * as lci from "../index.ts";
import { define_operation } from "../layer/operation.ts";
import type { Steps } from "../layer/steps.ts";
import { reserve_turns } from "../layer/turns.ts";
import { check_same, collective, exchange, ON_TEAM } from "./agreement.ts";
import { ALIGNMENT } from "./allocator.ts";
import {
  type ArrayType,
  array_check,
  array_in,
  check_not_freed,
  current_heap,
  Heap,
  heap_here,
  part_of,
  shmem_steps,
  TYPE_NAMES,
} from "./heap.ts";
import { quiet_steps } from "./ordering.ts";

const { builder_of, check, invalid, LIMIT_PARAMS, param } = lci.idiom;

const SIZE_VARIABLE = "LCI_SHMEM_HEAP_SIZE";
const DEFAULT_HEAP_SIZE = 64 * 2 ** 20;
/** JavaScript's largest buffer, less the room that aligning it to a page takes. */
const size_check = check.integer(1, 2 ** 32 - 2 ** 20);

/** The use of the heap, in bytes, which is the same on every rank, and the labels that `init` gave it. */
export interface HeapUsage {
  size: number;
  used: number;
  /** The largest array that would still fit. */
  largest_free: number;
}

const INIT = {
  /** In bytes, if not `LCI_SHMEM_HEAP_SIZE` or else 64 MiB. The same on every rank. */
  heap_size: param.optional<[heap_size?: number]>(size_check),
  ...lci.idiom.LABELS,
  ...LIMIT_PARAMS,
};
const ALLOC = {
  /** The constructor of a typed array, such as `Float64Array`. */
  type: param.required<[type: ArrayType]>({
    accepts: (value) => TYPE_NAMES.some((name) => value && value === Reflect.get(globalThis, name)),
    expected: "the constructor of a typed array, such as Float64Array",
  }),
  /** The number of elements. */
  length: param.required<[length: number]>(check.integer(0)),
  ...LIMIT_PARAMS,
};
const FREE = {
  /** An array from `alloc`. */
  array: param.required<[array: lci.NumericArray]>(array_check),
  ...LIMIT_PARAMS,
};
const BROADCAST = {
  /** The data on the root, and room of the same size on the others. It need not be symmetric. */
  array: param.required<[array: lci.NumericArray]>(array_check),
  /** The rank that has the data. */
  root: param.defaulted<[root?: number]>(check.integer(0, 2 ** 31 - 1), 0),
  ...ON_TEAM,
};
const REDUCE = {
  /** This rank's elements. They need not be symmetric. */
  send: param.required<[send: lci.NumericArray]>(array_check),
  /** Where the result goes: an array of the same type, or `send` itself. */
  recv: param.required<[recv: lci.NumericArray]>(array_check),
  /** How elements are combined, as in the core's `allreduce`. */
  op: param.defaulted<[op?: lci.ReduceOp<number> | lci.ReduceOp<bigint>]>(check.anything, "sum"),
  ...ON_TEAM,
};
const EXCHANGING = {
  send: REDUCE.send,
  /** Where the elements of all ranks go, in rank order: an array of the same type. */
  recv: REDUCE.recv,
  ...ON_TEAM,
};

let is_starting = false;

function heap_size_of(given: number | undefined): number {
  const text = process.env[SIZE_VARIABLE]?.trim();
  const size = given ?? (text ? size_check.parse?.(text) : DEFAULT_HEAP_SIZE);
  if (size_check.accepts(size)) return Math.ceil((size as number) / ALIGNMENT) * ALIGNMENT;
  const rule = `${size_check.expected}, and may end in K, M or G`;
  throw invalid("init", `${SIZE_VARIABLE} is ${JSON.stringify(text)}; it must be ${rule}`);
}

/** `length` is -1 for a free. The offset shows heaps that differ after a time-out. */
function* agree(
  operation: string,
  heap: Heap,
  type: ArrayType,
  length: number,
  start: number,
): Steps<void> {
  const requests = yield* exchange(heap.team, [TYPE_NAMES.indexOf(type.name), length, start]);
  const describe = ([type_number, count, offset]: number[]) =>
    count < 0
      ? `frees the array at offset ${offset}`
      : `allocates ${TYPE_NAMES[type_number]}(${count})${offset < 0 ? "" : ` at offset ${offset}`}`;
  check_same(operation, heap.team, requests.map(describe));
}

function* open_heap(size: number, team: lci.Team, labels: lci.idiom.Labels): Steps<void> {
  let memory: Uint8Array | undefined;
  let region: lci.MemoryRegion | undefined;
  let cause: unknown;
  try {
    memory = lci.alloc_memory(size);
    region = lci.register_memory(memory);
  } catch (error) {
    // The others must hear of it, or they would wait for ever.
    cause = error;
  }
  try {
    const packed = region ? lci.get_rmr(region).pack() : new Uint8Array(0);
    const offers = yield* exchange(team, [size, packed.length]);
    check_same(
      "init",
      team,
      offers.map(([bytes]) => `wants a heap of ${bytes} bytes`),
    );
    const lengths = offers.map(([, length]) => length);
    const rank = lengths.indexOf(0);
    if (rank >= 0 || memory === undefined || region === undefined) {
      const message = `that rank cannot make a heap of ${size} bytes; lower heap_size`;
      throw new lci.LciError("LCI_LIMIT", message, { operation: "init", rank, cause });
    }
    const longest = lengths.reduce((a, b) => Math.max(a, b));
    const [mine, all] = [new Uint8Array(longest), new Uint8Array(longest * team.rank_n)];
    mine.set(packed);
    yield lci.allgather_x(mine, all).team(team);
    const rmrs = team.ranks.map((each) => lci.unpack_rmr(all.subarray(each * longest)));
    new Heap(memory, region, team, rmrs, labels).install();
  } catch (error) {
    try {
      region?.[Symbol.dispose]();
      if (memory !== undefined) lci.free_memory(memory);
    } catch {
      // Finalisation has ended the wait, and has freed them.
    }
    throw error;
  }
}

/** Makes the symmetric heap of this thread and of its twins on all ranks, after `g_runtime_init`. */
export const init = define_operation("init", {
  params: INIT,
  positional: ["heap_size"],
  ...shmem_steps<typeof INIT, void>(
    "init",
    function* ({ heap_size, name, user_context }) {
      if (is_starting || current_heap() !== undefined)
        throw invalid("init", "this thread has a heap already; call shmem.fina() first");
      const team = lci.alloc_team_x([...Array(lci.get_rank_n()).keys()]).name(name)();
      const release_turn = reserve_turns(team, 1);
      is_starting = true;
      try {
        yield* open_heap(heap_size_of(heap_size), team, {
          ...(name && { name }),
          ...(user_context !== undefined && { user_context }),
        });
      } finally {
        is_starting = false;
        release_turn();
      }
    },
    { is_ordered: true },
  ),
});
/** The builder of {@link init}. */
export const init_x = builder_of(init);

function* barrier_steps(operation: string, heap: Heap): Steps<void> {
  yield* quiet_steps(operation, heap);
  yield lci.barrier_x().team(heap.team);
}

/** A `barrier_all`, after which the heap is freed. `g_runtime_fina` also frees it. */
export const fina = define_operation("fina", {
  params: LIMIT_PARAMS,
  positional: [],
  ...collective<typeof LIMIT_PARAMS, void>("fina", function* (heap) {
    yield* barrier_steps("fina", heap);
    heap.release();
  }),
});
/** The builder of {@link fina}. */
export const fina_x = builder_of(fina);

const allocating = define_operation("alloc", {
  params: ALLOC,
  positional: ["type", "length"],
  ...collective<typeof ALLOC, lci.NumericArray>("alloc", function* (heap, { type, length }) {
    const { allocator, memory } = heap;
    const size = length * type.BYTES_PER_ELEMENT;
    const start = allocator.find(size);
    // Before the exchange, since another rank may put as soon as that is over.
    if (start >= 0) {
      memory.fill(0, start, Math.min(start + size, heap.untouched));
      heap.untouched = Math.max(heap.untouched, start + size);
    }
    yield* agree("alloc", heap, type, length, start);
    if (start < 0) {
      const room = `the ${heap.title} of ${allocator.size} bytes has room for ${allocator.largest_gap()}`;
      const remedy = `free an array, or raise heap_size or ${SIZE_VARIABLE}`;
      throw new lci.LciError("LCI_LIMIT", `${size} bytes are wanted, but ${room}; ${remedy}`, {
        operation: "alloc",
      });
    }
    const array = array_in(memory, type, start, length);
    heap.adopt(array, allocator.take(start, size));
    return array;
  }),
});

/** Allocates a zeroed array at the same place in every rank's heap. All ranks ask for the same. */
export const alloc = allocating as <A extends lci.NumericArray>(
  type: ArrayType<A>,
  length: number,
) => A;
/** The builder of {@link alloc}. */
export const alloc_x = builder_of(allocating) as <A extends lci.NumericArray>(
  type: ArrayType<A>,
  length: number,
) => lci.Builder<typeof ALLOC, A>;

/** Frees an array on every rank, once all earlier puts and atomics have taken effect. */
export const free = define_operation("free", {
  params: FREE,
  positional: ["array"],
  ...collective<typeof FREE, void>("free", function* (heap, { array }) {
    const { block, start, type } = part_of("free", array);
    if (start !== block.start || array.byteLength !== block.size)
      throw invalid("free", "this is a part of an array; pass what shmem.alloc gave");
    yield* quiet_steps("free", heap);
    yield* agree("free", heap, type, -1, start);
    heap.allocator.give(block);
    for (const offset of heap.locks.keys())
      if (offset >= start && offset < start + block.size) heap.locks.delete(offset);
  }),
});
/** The builder of {@link free}. */
export const free_x = builder_of(free);

/** How much of the heap is in use. Not a collective. */
export const get_heap_usage = define_operation("get_heap_usage", {
  params: {},
  positional: [],
  run(): HeapUsage & lci.idiom.Labels {
    const { allocator, labels } = heap_here("get_heap_usage");
    return {
      size: allocator.size,
      used: allocator.used,
      largest_free: allocator.largest_gap(),
      ...labels,
    };
  },
});
/** The builder of {@link get_heap_usage}. */
export const get_heap_usage_x = builder_of(get_heap_usage);

/** A `quiet` and a barrier: afterwards every rank finds what any rank put before it. */
export const barrier_all = define_operation("barrier_all", {
  params: LIMIT_PARAMS,
  positional: [],
  ...collective<typeof LIMIT_PARAMS, void>("barrier_all", (heap) =>
    barrier_steps("barrier_all", heap),
  ),
});
/** The builder of {@link barrier_all}. */
export const barrier_all_x = builder_of(barrier_all);

/** Copies the root's array into that of every other rank. */
export const broadcast = define_operation("broadcast", {
  params: BROADCAST,
  positional: ["array", "root"],
  ...collective<typeof BROADCAST, void>("broadcast", function* (_, { array, root }, team) {
    check_not_freed("broadcast", array);
    yield lci.broadcast_x(array, root).team(team);
  }),
});
/** The builder of {@link broadcast}. */
export const broadcast_x = builder_of(broadcast);

const reducing = define_operation("reduce", {
  params: REDUCE,
  positional: ["send", "recv", "op"],
  ...collective<typeof REDUCE, void>("reduce", function* (_, { send, recv, op }, team) {
    for (const array of [send, recv]) check_not_freed("reduce", array);
    yield lci.allreduce_x(send as Int32Array, recv, op as lci.ReduceOp).team(team);
  }),
});

/** Combines the ranks' `send` arrays, element by element, into every rank's `recv`. */
export const reduce = reducing as <A extends lci.NumericArray>(
  send: A,
  recv: lci.NumericArray,
  op?: lci.ReduceOp<A[number]>,
) => void;
/** The builder of {@link reduce}. */
export const reduce_x = builder_of(reducing);

/** A barrier, among a `team` if one is given. Unlike `barrier_all`, it completes no puts. */
export const sync = define_operation("sync", {
  params: ON_TEAM,
  positional: ["team"],
  ...collective<typeof ON_TEAM, void>("sync", function* (_heap, _args, team) {
    yield lci.barrier_x().team(team);
  }),
});
/** The builder of {@link sync}. */
export const sync_x = builder_of(sync);

function check_pair(operation: string, send: lci.NumericArray, recv: lci.NumericArray): void {
  for (const array of [send, recv]) check_not_freed(operation, array);
  const [from, to] = [send[Symbol.toStringTag], recv[Symbol.toStringTag]];
  if (from !== to)
    throw invalid(operation, `send is a ${from} and recv a ${to}; they must be of one type`);
}

function* collect_steps(
  _: Heap,
  { send, recv }: lci.idiom.Args<typeof EXCHANGING>,
  team: lci.Team,
): Steps<number> {
  check_pair("collect", send, recv);
  const requests = yield* exchange(team, [
    TYPE_NAMES.indexOf(send[Symbol.toStringTag]),
    send.length,
  ]);
  check_same(
    "collect",
    team,
    requests.map(([type]) => `sends a ${TYPE_NAMES[type]}`),
  );
  const counts = requests.map(([, count]) => count);
  const total = counts.reduce((sum, count) => sum + count);
  if (total > recv.length)
    throw invalid("collect", `the ranks send ${total} elements, and recv holds ${recv.length}`);
  yield lci.allgather_x(send, recv.subarray(0, total)).counts(counts).team(team);
  return total;
}

/** Joins the ranks' `send` arrays, of any lengths, in every rank's `recv`. Gives the number of elements. */
export const collect = define_operation("collect", {
  params: EXCHANGING,
  positional: ["send", "recv"],
  ...collective<typeof EXCHANGING, number>("collect", collect_steps, 2),
});
/** The builder of {@link collect}. */
export const collect_x = builder_of(collect);

/** Both arrays have an equal block for each rank. Block `j` of rank `i` becomes block `i` of rank `j`. */
export const alltoall = define_operation("alltoall", {
  params: EXCHANGING,
  positional: ["send", "recv"],
  ...collective<typeof EXCHANGING, void>("alltoall", function* (_, { send, recv }, team) {
    check_pair("alltoall", send, recv);
    if (send.length % team.rank_n !== 0)
      throw invalid("alltoall", `${send.length} elements do not make ${team.rank_n} equal blocks`);
    yield lci.alltoall_x(send, recv).team(team);
  }),
});
/** The builder of {@link alltoall}. */
export const alltoall_x = builder_of(alltoall);
