// Progress, ordering, and looking at what is pending.
import { native } from "../../../ffi/base.ts";
import type { LciError } from "../../../ffi/errors.ts";
import { arm } from "../base/deadlines.ts";
import { error_of, Failure, with_callers_stack } from "../base/failure.ts";
import { LIMIT_PARAMS } from "../base/limit_params.ts";
import {
  type Args,
  builder_of,
  type Declaration,
  define_operation,
  define_shaped,
  type Params,
} from "../base/operation.ts";
import { check, param, pick } from "../base/param.ts";
import { freed_error, usable } from "../base/resource.ts";
import type { Stats } from "../base/stats.ts";
import { DONE, RETRY, type Status, status_from } from "../base/status.ts";
import { NULL_RANK } from "../base/tags.ts";
import { Kind } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Op, Peer, PeerState, Task } from "../heap/layout.ts";
import { current_job } from "../heap/thread.ts";
import { describe_state } from "../membership/dump.ts";
import { has_own_posts, is_drained } from "../membership/teardown.ts";
import { fast_port } from "../post/fast_path.ts";
import { each_unsettled_peer, fence_rank } from "../post/fence.ts";
import { check_rank, PARAMS, port_for, rmr_check, status_param } from "../post/params.ts";
import { block_until } from "../progress/blocking.ts";
import { wake_event_loop } from "../progress/event_loop.ts";
import { progress_round } from "../progress/progress.ts";
import { await_until } from "../progress/promises.ts";
import { sleep_lightly } from "../progress/sleep.ts";
import { total_held } from "../receive/credit.ts";
import type { Comp } from "../resources/comp.ts";
import type { Device } from "../resources/device.ts";
import { alias } from "../resources/memory.ts";
import type { Rmr } from "../resources/rmr.ts";
import { proceed, send_control } from "../send/backlog.ts";
import { cancel_receive } from "../send/cancel.ts";
import { with_lock } from "../send/device_lock.ts";
import { mapped_address } from "../send/rma_origin.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { blank_request, expose, pending_request } from "../state/request.ts";
import { Callback, deliver, has_thrown, Mode, thrown } from "../state/sink.ts";
import { route_of } from "../transport/connection.ts";

/** A loop that only progresses gives its core away this often, in case ranks outnumber cores. */
const IDLE_CALLS_PER_YIELD = 512;

const OF_DEVICE = pick(PARAMS, "device", "runtime");
const WAITING = { ...OF_DEVICE, ...LIMIT_PARAMS };
const OF_RANK = { ...pick(PARAMS, "rank"), ...WAITING };
const FLUSHING = { ...OF_RANK, ...pick(PARAMS, "comp", "user_context") };
const OF_PEER = { ...OF_RANK, ...pick(PARAMS, "remote_thread", "remote_device") };
const OF_RMR = {
  /** The peer's region. */
  rmr: param.required<[rmr: Rmr]>(rmr_check),
  ...WAITING,
};
const UNTIL = {
  /** Says whether the wait is over. It must not block. */
  condition: param.required<[condition: () => boolean]>(check.function),
  ...LIMIT_PARAMS,
};

let idle_calls = 0;

const progress_once = (only: Port | undefined): Status => {
  const moved = progress_round(only);
  if (has_thrown()) throw thrown.shift();
  if (moved) {
    idle_calls = 0;
    wake_event_loop();
    return DONE;
  }
  if (++idle_calls % IDLE_CALLS_PER_YIELD === 0) native.thread_yield();
  return RETRY.empty;
};

function ports_for(name: string, { device, runtime }: Args<typeof OF_DEVICE>): readonly Port[] {
  current_job(name);
  return device === undefined && runtime === undefined
    ? thread_ports.all
    : [port_for(name, device, runtime)];
}

function have_posts_ended(port: Port): boolean {
  return port.shared ? !has_own_posts(port) && is_drained(port, false) : is_drained(port);
}

/** `begin` starts the work, and gives a function that says when it is over. */
function waiting<P extends Params & typeof LIMIT_PARAMS, R>(
  name: string,
  begin: (args: Args<P>) => () => R | null,
): Pick<Declaration<P, [], R, R>, "run" | "start"> {
  return {
    run: (args) => block_until(name, args as Args<typeof LIMIT_PARAMS>, begin(args)),
    start: (args) => await_until(name, args as Args<typeof LIMIT_PARAMS>, begin(args)),
  };
}

function ports_toward(
  name: string,
  args: Args<typeof OF_DEVICE> & { rank: number },
): readonly Port[] {
  const ports = ports_for(name, args);
  if (args.rank !== NULL_RANK) check_rank(name, args.rank);
  return ports;
}

function begin_flush(
  args: Args<typeof OF_RANK>,
  on_end?: (outcome: Status) => void,
): () => Status | null {
  let left = 0;
  let outcome = DONE;
  const sink = new Callback(Mode.direct, (status) => {
    left--;
    if (status.is_error()) outcome = status;
    if (left === 0) on_end?.(outcome);
  });
  each_unsettled_peer(ports_toward("flush", args), args.rank, (port, peer) => {
    const request = blank_request("flush", port);
    request.sink = sink;
    words[request.op + Op.peer] = peer;
    words[request.op + Op.rank] = args.rank;
    if (port.shared) expose(request.op);
    left++;
    proceed(port, request.op, Task.fence);
  });
  return () => {
    if (outcome.is_error()) throw with_callers_stack(outcome.error as Error);
    return left === 0 ? DONE : null;
  };
}

function post_flush(args: Args<typeof FLUSHING>, comp: Comp): Status {
  const { rank, user_context } = args;
  usable("flush", "completion object", comp);
  let disarm: (() => void) | undefined;
  function end(error?: LciError): void {
    if (disarm === undefined) return;
    disarm();
    disarm = undefined;
    deliver(comp, status_from({ rank, user_context, error }));
  }
  const poll = begin_flush(args, ({ error }) => end(error));
  disarm = arm(args, (failure) => end(error_of(failure, "flush", rank)));
  try {
    if (args.signal?.aborted) throw error_of(Failure.cancelled, "flush", rank);
    if (poll() !== null) {
      disarm();
      return status_from({ rank, user_context });
    }
  } catch (error) {
    end(error as LciError);
  }
  return status_from({ answer: "posted", rank, user_context, comp });
}

/** Makes first contact with a device, and gives a function that asks `answer` once that is made. */
function once_connected<R>(
  name: string,
  port: Port,
  [rank, thread, uid]: number[],
  answer: (peer: PeerRef) => R,
): () => R | null {
  function look(): R | null {
    const peer = port.peer(rank, thread, uid);
    const state = words[peer + Peer.state];
    if (state === PeerState.dead) throw error_of(words[peer + Peer.failure], name, rank);
    // An empty grant of credit makes first contact.
    if (state === PeerState.unknown && words[peer + Peer.replies] === 0)
      send_control(port, peer, Kind.credit, 0, 0);
    return state === PeerState.connected ? answer(peer) : null;
  }
  return () => {
    const result = with_lock(port, look);
    if (result === undefined) throw freed_error(name, "device");
    return result;
  };
}

function begin_mapping({ rmr, device, runtime }: Args<typeof OF_RMR>) {
  const [rank, incarnation, uid, region, size, arena] = rmr._fields;
  const port = port_for("map_rmr", device, runtime);
  return once_connected("map_rmr", port, [rank, incarnation & 0xffff, uid], (peer) => {
    const is_current = size > 0 && words[peer + Peer.incarnation] === incarnation;
    const address = is_current ? mapped_address(peer, region, arena, size) : 0;
    return { view: address === 0 ? null : alias(address, size) };
  });
}

/** Moves messages and runs handlers, on one device or on all of this thread's. Never blocks. */
export const progress = define_shaped("progress", OF_DEVICE, {
  params: OF_DEVICE,
  positional: [],
  fast: {
    takes: ["device"],
    run(device?: Device) {
      const port = fast_port(device);
      return port && progress_once(device === undefined ? undefined : port);
    },
  },
  run({ device, runtime }): Status {
    current_job("progress");
    const is_named = device !== undefined || runtime !== undefined;
    return progress_once(is_named ? port_for("progress", device, runtime) : undefined);
  },
});
/**
 * Progresses until a function answers true. It is asked after each round of progress, and at least
 * every 5 ms, so it may watch memory that others write.
 */
export const progress_until = define_operation("progress_until", {
  params: UNTIL,
  positional: ["condition"],
  ...waiting<typeof UNTIL, Status>("progress_until", ({ condition }) => {
    current_job("progress_until");
    return () => {
      sleep_lightly();
      return condition() ? DONE : null;
    };
  }),
});
/** Makes later posts to a rank wait until the puts and atomics so far have taken effect there. */
export const fence = define_operation("fence", {
  params: { ...pick(PARAMS, "rank"), ...OF_DEVICE },
  positional: ["rank"],
  run(args): Status {
    fence_rank(ports_toward("fence", args), args.rank);
    return DONE;
  },
});
/** Waits until the puts and atomics posted to a rank have taken effect there. */
export const flush = define_operation("flush", {
  params: FLUSHING,
  positional: ["rank"],
  run: (args) =>
    args.comp ? post_flush(args, args.comp) : block_until("flush", args, begin_flush(args)),
  start: (args) => await_until("flush", args, begin_flush(args)),
});
/** Waits until every post of this thread has ended, unmatched receives aside. */
export const wait_drained = define_operation("wait_drained", {
  params: WAITING,
  positional: [],
  ...waiting<typeof WAITING, Status>("wait_drained", (args) => {
    const ports = ports_for("wait_drained", args);
    return () => (ports.every(have_posts_ended) ? DONE : null);
  }),
});
/** Whether `wait_drained` would return at once. Never progresses. */
export const test_drained = define_operation("test_drained", {
  params: OF_DEVICE,
  positional: [],
  run: (args): boolean => ports_for("test_drained", args).every(have_posts_ended),
});
/** Withdraws an unmatched receive, whose `comp` then gets `LCI_CANCELLED`. Says whether it did. */
export const cancel = define_operation("cancel", {
  params: { status: status_param },
  positional: ["status"],
  run({ status }): boolean {
    const request = pending_request(status);
    return request !== null && cancel_receive(request, Failure.cancelled);
  },
});
/** The transport that really carries messages to a rank, such as `"shm"` or `"ucx:tcp"`. */
export const get_route = define_operation("get_route", {
  params: OF_PEER,
  positional: ["rank"],
  ...waiting<typeof OF_PEER, string>("get_route", ({ rank, device, runtime, ...peer }) => {
    const port = port_for("get_route", device, runtime);
    check_rank("get_route", rank);
    return once_connected(
      "get_route",
      port,
      [rank, peer.remote_thread ?? port.thread, peer.remote_device ?? port.uid],
      route_of,
    );
  }),
});
/**
 * A view of a same-host peer's region itself, or `null` unless it is still registered, lies in
 * `alloc_memory`, and the route is built-in shared memory. After `free_memory` or finalisation, here or
 * at the peer, the view is still safe to touch, but holds zeros.
 */
export const map_rmr = define_operation("map_rmr", {
  params: OF_RMR,
  positional: ["rmr"],
  run: (args) => block_until("map_rmr", args, begin_mapping(args)).view,
  start: (args) => await_until("map_rmr", args, begin_mapping(args)).then(({ view }) => view),
});
/** A device's counters, by protocol and by cause of retry. */
export const get_stats = define_operation("get_stats", {
  params: OF_DEVICE,
  positional: [],
  run({ device, runtime }): Stats {
    const port = port_for("get_stats", device, runtime);
    return {
      ...structuredClone(port.stats),
      unexpected_bytes: with_lock(port, () => total_held(port)) ?? 0,
    };
  },
});
/** What is pending in this thread, in words: for finding out why a job hangs. */
export const dump_state = define_operation("dump_state", {
  params: {},
  positional: [],
  run(): string {
    current_job("dump_state");
    return describe_state();
  },
});

/** The builder of {@link progress}. */
export const progress_x = builder_of(progress);
/** The builder of {@link progress_until}. */
export const progress_until_x = builder_of(progress_until);
/** The builder of {@link fence}. */
export const fence_x = builder_of(fence);
/** The builder of {@link flush}. */
export const flush_x = builder_of(flush);
/** The builder of {@link wait_drained}. */
export const wait_drained_x = builder_of(wait_drained);
/** The builder of {@link cancel}. */
export const cancel_x = builder_of(cancel);
/** The builder of {@link get_route}. */
export const get_route_x = builder_of(get_route);
/** The builder of {@link map_rmr}. */
export const map_rmr_x = builder_of(map_rmr);
/** The builder of {@link get_stats}. */
export const get_stats_x = builder_of(get_stats);
/** The builder of {@link dump_state}. */
export const dump_state_x = builder_of(dump_state);

/** The builder of {@link test_drained}. */
export const test_drained_x = builder_of(test_drained);
