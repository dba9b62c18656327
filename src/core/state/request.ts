// The half of a post that only its own thread can hold: the objects. The other half is its record.
import { pin } from "../../../ffi/base.ts";
import { LciError } from "../../../ffi/errors.ts";
import { ASSERTING, assert } from "../base/assert.ts";
import { bytes_of, type LciBuffer, type View } from "../base/buffers.ts";
import { Failure } from "../base/failure.ts";
import { named } from "../base/resource.ts";
import { type Holding, NOTE_STEP, type Status } from "../base/status.ts";
import type { Tag } from "../base/tags.ts";
import { blank_op, clear_words, give_record, set_wide, wide, words } from "../heap/heap.ts";
import type { OpRef, RegionRef, ThreadRef } from "../heap/layout.ts";
import { Flag, Op, Region, ThreadRecord } from "../heap/layout.ts";
import { is_listed } from "../heap/list.ts";
import { free_contents, free_op, has, mark } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { here } from "../heap/thread.ts";
import { send_to_thread } from "../heap/thread_queue.ts";
import type { Matcher } from "./matcher.ts";
import { status_of_op } from "./op_status.ts";
import type { PacketPool } from "./packet_pool.ts";
import type { Port } from "./port.ts";
import { discard_shared_status, prepare_shared_status, publish_result } from "./shared_status.ts";
import { deliver, type Sink } from "./sink.ts";

const MAX_REQUESTS = 2 ** 22;
const MAX_IDLE = 4096;

export class Request implements Holding {
  readonly slot: number;
  readonly op = blank_op();
  /** Changes with each use, so that an old status cannot cancel a new operation. */
  serial = 0;
  live = false;
  name = "";
  /** Null once nobody waits for the result. */
  sink: Sink | null = null;
  buffer: LciBuffer | null = null;
  view: View | null = null;
  offset = 0;
  user_context: unknown = undefined;
  port: Port | null = null;
  /** For a receive: its engine, and what it asked for. */
  matcher: Matcher | null = null;
  rank = 0;
  thread = 0;
  tag: Tag = 0;
  size = 0;
  next_idle: Request | null = null;

  /** Whether any of the following, or the record's shared status or region, may be set. */
  has_extras = false;
  /** While its post is running, a result is kept here and not signalled. */
  posting = false;
  /** Earlier parts of the same post have left, so it cannot be withdrawn. */
  is_committed = false;
  result: Status | null = null;
  pool: PacketPool | null = null;
  packet: Uint8Array | null = null;
  /** A copy that the transport uses in the buffer's place, so that the post can be given up. */
  staging: Uint8Array | null = null;
  kept: unknown = undefined;
  disarm: (() => void) | null = null;

  constructor(slot: number) {
    this.slot = slot;
    words[this.op + Op.owner] = here.record;
    words[this.op + Op.slot] = slot;
  }

  release?(): void;
}

let requests: (Request | undefined)[] = [];
let vacant: number[] = [];
let idle: Request | null = null;
let idle_count = 0;

/** Buffers of failed transfers, which a transport may touch until it is closed. */
const quarantined = new Set<unknown>();

function create(): Request {
  const slot = vacant.pop() ?? requests.length;
  if (slot >= MAX_REQUESTS) {
    throw new LciError("LCI_LIMIT", `this thread has ${MAX_REQUESTS} posts pending; finish some`);
  }
  const request = new Request(slot);
  requests[slot] = request;
  return request;
}

/** A request whose record holds leftovers from `Op.task` on. */
export const take_request = (): Request => {
  const request = idle ?? create();
  if (idle !== null) idle_count--;
  idle = request.next_idle;
  request.live = true;
  return request;
};

export function clear_transfer(op: OpRef): void {
  clear_words(op + Op.task, op + Op.inline);
}

export function blank_request(name: string, port: Port | null): Request {
  const request = take_request();
  clear_transfer(request.op);
  request.has_extras = true;
  request.name = name;
  request.port = port;
  request.matcher = null;
  return request;
}

export const own_request = (op: OpRef): Request | undefined =>
  words[op + Op.owner] === here.record ? requests[words[op + Op.slot]] : undefined;

/** The request of a posted status, until that ends. */
export function pending_request({ _detail: request, _note: serial }: Status): Request | null {
  return request instanceof Request && request.live && request.serial === serial ? request : null;
}

export function live_requests(): Request[] {
  return requests.filter((request): request is Request => request?.live === true);
}

export function some_request(is_such: (request: Request) => boolean): boolean {
  return requests.some((request) => request?.live === true && is_such(request));
}

/** Counts the request among those that make a thread's death dangerous to shared devices. */
export function expose(op: OpRef): void {
  mark(op, Flag.exposed);
  Atomics.add(words, here.record + ThreadRecord.exposed, 1);
}

/** Prepares a status that another thread can publish, if that one finishes the post. */
export function prepare_result(request: Request): void {
  const { op, sink, name, buffer, user_context: context } = request;
  // What lands in a copy reaches its buffer only through this thread.
  if (sink === null || sink._record === 0 || (request.staging && has(op, Flag.expects_data)))
    return;
  request.has_extras = true;
  words[op + Op.shared_status] = prepare_shared_status(sink._record, { name, buffer, context });
}

/** Lets any thread finish a receive. */
export function open_to_others(request: Request): void {
  if (request.view !== null) set_wide(request.op + Op.address, pin(request.view) + request.offset);
  prepare_result(request);
}

export function use_region(op: OpRef, region: RegionRef): void {
  words[op + Op.local_region] = region;
  if (region !== 0) Atomics.add(words, region + Region.uses, 1);
}

export function leave_region(op: OpRef): void {
  const region = words[op + Op.local_region];
  if (region !== 0) Atomics.sub(words, region + Region.uses, 1);
  words[op + Op.local_region] = 0;
}

function drop_shared_status(op: OpRef): void {
  if (words[op + Op.shared_status] !== 0)
    discard_shared_status(words[op + Op.shared_status] as OpRef);
  words[op + Op.shared_status] = 0;
}

function release_extras(request: Request): void {
  const { op, pool, packet } = request;
  drop_shared_status(op);
  leave_region(op);
  request.disarm?.();
  request.has_extras = request.posting = request.is_committed = false;
  request.result = request.pool = request.packet = request.staging = request.disarm = null;
  request.kept = undefined;
  if (packet !== null) pool?._give(packet);
}

function discard(request: Request): void {
  give_record(request.op);
  requests[request.slot] = undefined;
  vacant.push(request.slot);
}

export const release_request = (request: Request): void => {
  if (ASSERTING) assert(request.live && !is_listed(request.op), "a request ends once, in no list");
  if (request.has_extras) release_extras(request);
  request.live = false;
  request.serial = (request.serial + NOTE_STEP) | 0;
  request.sink = request.buffer = request.view = null;
  request.user_context = undefined;
  if (idle_count === MAX_IDLE) {
    discard(request);
    return;
  }
  request.next_idle = idle;
  idle = request;
  idle_count++;
};

/** For a thread that leaves. Records of requests that are still live stay where they are. */
export function drop_requests(): void {
  for (; idle !== null; idle = idle.next_idle) give_record(idle.op);
  requests = [];
  vacant = [];
  idle_count = 0;
  quarantined.clear();
}

export function is_detached(op: OpRef): boolean {
  const request = own_request(op);
  return request?.view?.byteLength === 0 && request.staging === null && wide(op + Op.size) > 0;
}

/** Those of its resources that have names, in words; or "". */
export function names_of({ port, matcher, sink }: Request): string {
  const names = { device: port?.name, engine: matcher?.name, comp: sink?._name };
  const parts = Object.entries(names).flatMap(([what, name]) => (name ? [named(what, name)] : []));
  return parts.length === 0 ? "" : ` (${parts.join(", ")})`;
}

function status_of(request: Request): Status {
  const { op, view, staging } = request;
  if (words[op + Op.failure] === Failure.none && view !== null) {
    if (view.byteLength === 0 && wide(op + Op.size) > 0) words[op + Op.failure] = Failure.detached;
    else if (staging && has(op, Flag.expects_data))
      bytes_of(view, request.offset, staging.length).set(staging);
  }
  // The thread that takes it from a shared completion object asks its own allocator.
  if (request.sink?._record !== 0) words[op + Op.flags] &= ~Flag.wants_allocator;
  const names = words[op + Op.failure] === Failure.none ? "" : names_of(request);
  return status_of_op(op, request.name, request.buffer, request.user_context, names);
}

/** Reports a finished operation of this thread. */
function complete_request(request: Request): void {
  const { op, sink } = request;
  const status = sink === null ? null : status_of(request);
  if (has(op, Flag.quarantined)) quarantined.add(request.staging ?? request.view ?? request.pool);
  free_contents(op);
  if (request.posting) {
    request.posting = false;
    request.result = status;
    return;
  }
  release_request(request);
  if (sink !== null && status !== null) deliver(sink, status);
}

/** Reports a failure now, and lets the operation run on unheard. Its record must be safe to read. */
export function fail_request_early(request: Request, status: Status): void {
  const { sink } = request;
  drop_shared_status(request.op);
  request.disarm?.();
  request.sink = request.disarm = null;
  if (sink !== null) deliver(sink, status);
}

function stop_counting(op: OpRef, owner: ThreadRef): void {
  if (has(op, Flag.exposed)) Atomics.sub(words, owner + ThreadRecord.exposed, 1);
  if (has(op, Flag.has_writer)) Atomics.sub(words, owner + ThreadRecord.writers, 1);
  words[op + Op.flags] &= ~(Flag.exposed | Flag.has_writer);
}

/** Fails a post whose record is in lists that nobody may touch again, and leaves the record there. */
export function fail_stranded_request(request: Request, failure: number): void {
  const { op, name, buffer, user_context } = request;
  words[op + Op.failure] = failure;
  stop_counting(op, here.record);
  leave_region(op);
  words[op + Op.flags] &= ~Flag.has_payload;
  fail_request_early(request, status_of_op(op, name, buffer, user_context));
  if (request.packet !== null) request.pool?._give(request.packet);
  request.packet = null;
  request.live = false;
}

/** For a post in this thread's queue. */
export function complete_from_queue(op: OpRef): void {
  const request = own_request(op);
  if (request === undefined || !request.live) return;
  if (words[op + Op.comp] !== 0) request.sink = null;
  complete_request(request);
}

/** Ends an operation that is in no list, from whichever thread carried it last. */
export function complete_op(op: OpRef): void {
  const owner = words[op + Op.owner] as ThreadRef;
  words[op + Op.step] = Step.loose;
  leave_region(op);
  if (owner === 0) {
    free_op(op);
    return;
  }
  stop_counting(op, owner);
  const request = own_request(op);
  if (request !== undefined) {
    complete_request(request);
    return;
  }
  if (words[op + Op.shared_status] !== 0) {
    // Tells the owner that the status is out already.
    words[op + Op.comp] = words[words[op + Op.shared_status] + Op.comp];
    publish_result(op);
  }
  if (!send_to_thread(owner, op, 0)) free_op(op);
}

export function fail_op(op: OpRef, failure: number): void {
  words[op + Op.failure] = failure;
  complete_op(op);
}
