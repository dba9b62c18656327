// This thread's heap, the way to each rank's, and where an array lies in them.
import * as lci from "../index.ts";
import { check_rank, error_in, is_error_of } from "../layer/errors.ts";
import type { ThreadAddress } from "../layer/peers.ts";
import { stepping } from "../layer/steps.ts";
import { Allocator, type Block } from "./allocator.ts";

const { check, invalid, param } = lci.idiom;

/** The constructor of a typed array, such as `Float64Array`. */
export interface ArrayType<A extends lci.NumericArray = lci.NumericArray> {
  readonly prototype: A;
  new (buffer: SharedArrayBuffer, offset: number, length: number): lci.NumericArray;
  new (length: number): lci.NumericArray;
  readonly name: string;
  readonly BYTES_PER_ELEMENT: number;
}

/** In an order that all ranks share. Node 20 lacks the last. */
export const TYPE_NAMES = [
  "Int32Array",
  "Uint32Array",
  "BigInt64Array",
  "BigUint64Array",
  "Int8Array",
  "Uint8Array",
  "Uint8ClampedArray",
  "Int16Array",
  "Uint16Array",
  "Float32Array",
  "Float64Array",
  "Float16Array",
];
const ATOMIC_TYPES = 4;
/** Loads and stores need no progress, but a loop over them must still serve and notice others. */
const DIRECT_PER_PROGRESS = 1024;
const NOTHING = new Uint8Array(0);

export const array_check: lci.idiom.Check = {
  accepts: (value) => ArrayBuffer.isView(value) && !(value instanceof DataView),
  expected: "a typed array",
};

export const value_check: lci.idiom.Check = {
  accepts: (value) => typeof value === "number" || typeof value === "bigint",
  expected: "a number or a bigint",
};

/** The arguments that name an element. */
export const ELEMENT = {
  /** A symmetric array, or a subarray of one. */
  array: param.required<[array: lci.NumericArray]>(array_check),
  /** The index of the element, or of the first one. */
  index: param.required<[index: number]>(check.integer(-Number.MAX_SAFE_INTEGER)),
};
/** Those that name an element on some rank. */
export const REMOTE_ELEMENT = {
  ...ELEMENT,
  /** The rank whose copy of the array is meant. */
  rank: param.required<[rank: number]>(check.integer(0, 2 ** 31 - 1)),
  ...lci.idiom.LIMIT_PARAMS,
};

/** The way to one rank's heap. */
export class Route {
  readonly rank: number;
  readonly rmr: lci.Rmr;
  /** Its heap as memory of this process, null if it cannot be that, or undefined until known. */
  mapping: Uint8Array | null | undefined = undefined;
  /** The mapping again, once an array has a view of it. */
  bytes: Buffer | undefined = undefined;
  /** How many puts and atomics, and unfinished gets, the core has had since the last `quiet`. */
  uses = 0;
  /** Whether the core may still hold something that a load or store would overtake. */
  is_behind = false;
  error: lci.LciError | undefined = undefined;

  constructor(rmr: lci.Rmr) {
    this.rank = rmr.rank;
    this.rmr = rmr;
  }
}

/** A symmetric array, or a view of a part of one. */
export class Part {
  readonly heap: Heap;
  readonly block: Block;
  readonly type: ArrayType;
  /** In bytes, from the start of the heap. */
  readonly start: number;
  readonly length: number;
  readonly width: number;
  readonly is_big: boolean;
  readonly is_atomic: boolean;
  /** By rank, the same part of a mapped heap. */
  readonly views: (lci.NumericArray | null | undefined)[];

  constructor(heap: Heap, block: Block, array: lci.NumericArray) {
    const name = array[Symbol.toStringTag];
    this.heap = heap;
    this.block = block;
    this.type = Reflect.get(globalThis, name);
    this.start = array.byteOffset - heap.memory.byteOffset;
    this.length = array.length;
    this.width = array.BYTES_PER_ELEMENT;
    this.is_big = name.startsWith("Big");
    this.is_atomic = TYPE_NAMES.indexOf(name) < ATOMIC_TYPES;
    this.views = Array(heap.routes.length).fill(undefined);
  }

  check_range(operation: string, index: number, count: number, rank: number): void {
    if (index < 0 || index + count > this.length)
      throw this.#outside(operation, index, count, rank);
  }

  /** The rank's copy, if this process can reach it with loads and stores. */
  view_on(route: Route): lci.NumericArray | null {
    const known = this.views[route.rank];
    return known === undefined ? this.#make_view(route) : known;
  }

  /** As `view_on`, but also null while a load or store could overtake earlier operations. */
  direct(route: Route): lci.NumericArray | null {
    return route.is_behind ? null : this.view_on(route);
  }

  #make_view(route: Route): lci.NumericArray | null {
    if (route.mapping === undefined) route.mapping = mapping_of(route.rmr);
    const { mapping } = route;
    if (mapping !== null) route.bytes ??= bytes_in(mapping);
    const view = mapping && array_in(mapping, this.type, this.start, this.length);
    this.views[route.rank] = view;
    return view;
  }

  #outside(operation: string, index: number, count: number, rank: number): lci.LciError {
    const what = count === 1 ? `index ${index} lies` : `${count} elements at index ${index} lie`;
    const problem = `${what} outside the array of ${this.length} elements${this.heap.labels.name ? ` in the ${this.heap.title}` : ""}`;
    return new lci.LciError("LCI_OUT_OF_BOUNDS", problem, { operation, rank });
  }
}

export function bytes_in({ buffer, byteOffset, byteLength }: lci.NumericArray): Buffer {
  return Buffer.from(buffer, byteOffset, byteLength);
}

export function array_in<A extends lci.NumericArray>(
  memory: Uint8Array,
  type: ArrayType<A>,
  start: number,
  length: number,
): A {
  return new type(memory.buffer as SharedArrayBuffer, memory.byteOffset + start, length) as A;
}

/** Without a mapping the core does the work, and reports a peer that has died. */
function mapping_of(rmr: lci.Rmr): Uint8Array | null {
  try {
    return lci.map_rmr(rmr);
  } catch (error) {
    if (is_error_of("map_rmr", error)) return null;
    throw error;
  }
}

const parts = new WeakMap<lci.NumericArray, Part>();
let current: Heap | undefined;

export class Heap {
  readonly me = lci.get_rank_me();
  readonly memory: Uint8Array;
  readonly team: lci.Team;
  readonly labels: lci.idiom.Labels;
  /** What errors call it. */
  readonly title: string;
  readonly allocator: Allocator;
  readonly routes: Route[];
  /** Blocking posts, kept so that a call makes no builder. */
  readonly put: ReturnType<typeof lci.post_put_x>;
  readonly get: ReturnType<typeof lci.post_get_x>;
  /** The routes that have uses. */
  readonly used = new Set<Route>();
  /** The first failure of a rank, and that of a post that nobody waits for. */
  first_death: lci.LciError | undefined = undefined;
  late_error: lci.LciError | undefined = undefined;
  /** How many such posts have not ended. */
  unfinished = 0;
  readonly #unwatched = lci
    .alloc_handler_x(({ error }) => {
      this.unfinished--;
      this.late_error ??= error;
    })
    .urgent(true)();
  /** By offset, the locks that this thread holds (a symbol for each time), or is taking or clearing. */
  readonly locks = new Map<number, symbol | false>();
  /** By offset, the queues of locks in which this thread has a place. */
  readonly queued = new Set<number>();
  /** The collective that is under way. */
  busy_with: string | undefined = undefined;
  /** Memory from here on has never been allocated, and is still zero. */
  untouched = 0;
  #until_progress = DIRECT_PER_PROGRESS;
  readonly #region: lci.MemoryRegion;
  #unwatch: (() => void)[] = [];

  constructor(
    memory: Uint8Array,
    region: lci.MemoryRegion,
    team: lci.Team,
    rmrs: lci.Rmr[],
    labels: lci.idiom.Labels,
  ) {
    this.labels = labels;
    this.title = lci.idiom.named("heap", labels.name ?? "");
    this.memory = memory;
    this.#region = region;
    this.team = team;
    this.allocator = new Allocator(memory.length);
    this.routes = rmrs.map((rmr) => new Route(rmr));
    this.routes[this.me].mapping = memory;
    this.put = lci.post_put_x(0, NOTHING, rmrs[0]);
    this.get = lci.post_get_x(0, NOTHING, rmrs[0]);
  }

  /** Makes it this thread's heap. */
  install(): void {
    current = this;
    this.#unwatch = this.routes.map((route) =>
      lci.idiom.watch_peer(route.rank, lci.get_thread_me(), (error) =>
        this.#on_peer_gone(route, error),
      ),
    );
  }

  /** The threads that share the heap: that of one rank, or else of all. Never this one. */
  *peers(only?: number): Generator<ThreadAddress> {
    for (const { rank } of only === undefined ? this.routes : [this.routes[only]])
      if (rank !== this.me) yield { rank, thread: lci.get_thread_me() };
  }

  is_current(): boolean {
    return current === this;
  }

  route(operation: string, rank: number): Route {
    const route = this.routes[rank];
    if (route === undefined || route.error !== undefined) throw this.#no_route(operation, rank);
    return route;
  }

  /** As `route`, but leaves a dead rank for the core to report, as a promise or a `comp` needs. */
  any_route(operation: string, rank: number): Route {
    return this.routes[rank] ?? this.route(operation, rank);
  }

  /** Posts an atomic that only `quiet` waits for. */
  post_unwatched(post: ReturnType<typeof lci.post_atomic_x>): void {
    this.unfinished++;
    if (post.comp(this.#unwatched).allow_retry(false)().is_done()) this.unfinished--;
  }

  /** Notes that the core is about to be given something for `quiet` to wait for. */
  use(route: Route): void {
    if (route.uses++ === 0) this.used.add(route);
  }

  settle(route: Route): void {
    this.used.delete(route);
    route.uses = 0;
    route.is_behind = false;
  }

  /** Follows each load or store. */
  tick(): void {
    if (--this.#until_progress > 0) return;
    this.#until_progress = DIRECT_PER_PROGRESS;
    lci.progress();
  }

  adopt(array: lci.NumericArray, block: Block): Part {
    const part = new Part(this, block, array);
    parts.set(array, part);
    return part;
  }

  release(): void {
    current = undefined;
    for (const unwatch of this.#unwatch) unwatch();
    lci.deregister_memory(this.#region);
    for (const { mapping } of this.routes) if (mapping) lci.free_memory(mapping);
    lci.free_team(this.team);
  }

  #on_peer_gone(route: Route, error: lci.LciError): void {
    if (error.code === "LCI_PEER_FAILED") {
      route.error = error;
      this.first_death ??= error;
    } else if (current === this) {
      // The runtime has been finalised, and has freed everything.
      current = undefined;
    }
  }

  #no_route(operation: string, rank: number): lci.LciError {
    check_rank(operation, rank, this.routes.length);
    return error_in(operation, this.routes[rank].error as lci.LciError);
  }
}

export function current_heap(): Heap | undefined {
  return current;
}

export function heap_here(operation: string): Heap {
  if (current !== undefined) return current;
  throw new lci.LciError("LCI_FREED", "there is no heap; call shmem.init() first", { operation });
}

function find_part(operation: string, array: lci.NumericArray): Part {
  const heap = heap_here(operation);
  if (parts.has(array))
    throw new lci.LciError("LCI_FREED", "the array has been freed", { operation });
  const start = array.byteOffset - heap.memory.byteOffset;
  const is_inside = array.buffer === heap.memory.buffer;
  const block = is_inside ? heap.allocator.holding(start, array.byteLength) : undefined;
  if (block !== undefined) return heap.adopt(array, block);
  throw invalid(operation, "the array is not symmetric; use one from shmem.alloc");
}

export function part_of(operation: string, array: lci.NumericArray): Part {
  const part = parts.get(array);
  const is_live = part !== undefined && part.heap === current && !part.block.is_freed;
  return is_live ? part : find_part(operation, array);
}

/** For arrays that need not be symmetric. */
export function check_not_freed(operation: string, array: lci.NumericArray): void {
  if (parts.has(array)) part_of(operation, array);
}

/** The layer's generators check their arguments before they first yield. */
export const shmem_steps: typeof stepping = (operation, steps_of, traits) =>
  stepping(operation, steps_of, { ...traits, checks_first: true });
