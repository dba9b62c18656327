// Completion objects and their remote ids.

import { ATTRIBUTES, resolve_attributes } from "../base/attributes.ts";
import { LIMIT_PARAMS } from "../base/limit_params.ts";
import { builder_of, define_operation, define_shaped } from "../base/operation.ts";
import { check, param, pick } from "../base/param.ts";
import { freeing, LABELS, usable } from "../base/resource.ts";
import { RETRY, type Status } from "../base/status.ts";
import { MAX_RCOMP } from "../base/wire.ts";
import { current_job } from "../heap/thread.ts";
import { comp_check, device_check, rcomp_check, status_param } from "../post/params.ts";
import { type Comp, Handler } from "../resources/comp.ts";
import { Counter } from "../resources/counter.ts";
import type { Device } from "../resources/device.ts";
import { CompletionQueue } from "../resources/queue.ts";
import { deregister, register, reserve } from "../resources/rcomps.ts";
import { Synchronizer } from "../resources/synchronizer.ts";
import { deliver, has_thrown, run_callbacks, thrown } from "../state/sink.ts";

const ZERO_COPY = pick(ATTRIBUTES, "zero_copy_am");
const SHARED = pick(ATTRIBUTES, "shared");
const WHAT = "completion object";
const sync = param.required<[sync: Synchronizer]>(check.instance(Synchronizer, "a synchronizer"));
const cq = param.required<[cq: CompletionQueue]>(
  check.instance(CompletionQueue, "a completion queue"),
);
const POPPING = { cq, ...LIMIT_PARAMS };
const counter = param.required<[counter: Counter]>(check.instance(Counter, "a counter"));
const comp = param.required<[comp: Comp]>(comp_check);

/** Allocates a synchronizer. */
export const alloc_sync = define_operation("alloc_sync", {
  params: { ...pick(ATTRIBUTES, "threshold"), ...SHARED, ...ZERO_COPY, ...LABELS },
  positional: [],
  run: (args) =>
    new Synchronizer(resolve_attributes(args, "threshold", "shared", "zero_copy_am"))._label(args),
});
/** The statuses of a synchronizer that is ready, which re-arms it; else `null`. Never progresses. */
export const sync_test = define_operation("sync_test", {
  params: { sync },
  positional: ["sync"],
  run: (args) => usable("sync_test", WHAT, args.sync)._take(),
});
/** Progresses until a synchronizer is ready, gives its statuses and re-arms it. */
export const sync_wait = define_operation("sync_wait", {
  params: { sync, ...LIMIT_PARAMS },
  positional: ["sync"],
  run: (args) => args.sync._block("sync_wait", args),
  start: (args) => args.sync._await("sync_wait", args),
});
/** Frees a synchronizer. */
export const free_sync = freeing<Synchronizer>("free_sync", WHAT, sync.check);

/** Allocates a completion queue. */
export const alloc_cq = define_operation("alloc_cq", {
  params: { ...SHARED, ...ZERO_COPY, ...LABELS },
  positional: [],
  run: (args) =>
    new CompletionQueue(resolve_attributes(args, "shared", "zero_copy_am"))._label(args),
});
/** The oldest status in a queue, or retry. Never progresses. As a promise, it waits for one. */
export const cq_pop = define_shaped("cq_pop", POPPING, {
  params: POPPING,
  positional: ["cq"],
  fast: {
    takes: ["cq"],
    run: (queue: unknown) =>
      queue instanceof CompletionQueue && !queue._freed ? (queue._take() ?? RETRY.empty) : null,
  },
  run: (args): Status => usable("cq_pop", WHAT, args.cq)._take() ?? RETRY.empty,
  start: (args) => args.cq._await("cq_pop", args),
});
/** Frees a queue, and the statuses left in it. */
export const free_cq = freeing<CompletionQueue>("free_cq", WHAT, cq.check);

/** Allocates a handler. It may post; what it throws comes out of the call that ran it. Handlers do not nest. */
export const alloc_handler = define_operation("alloc_handler", {
  params: {
    /** Called with each status. */
    fn: param.required<[fn: (status: Status) => void]>(check.function),
    /** Lets it run while another handler is blocked in a call. It must then never block itself. */
    urgent: param.defaulted<[urgent?: boolean]>(check.boolean, false),
    ...ZERO_COPY,
    ...LABELS,
  },
  positional: ["fn"],
  run: (args) =>
    new Handler(args.fn, args.urgent, resolve_attributes(args, "zero_copy_am"))._label(args),
});
/** Frees a handler. */
export const free_handler = freeing<Handler>(
  "free_handler",
  WHAT,
  check.instance(Handler, "a handler"),
);

/** Allocates a counter. */
export const alloc_counter = define_operation("alloc_counter", {
  params: { ...SHARED, ...LABELS },
  positional: [],
  run: (args) =>
    new Counter({ ...resolve_attributes(args, "shared"), zero_copy_am: false })._label(args),
});
/** A counter's value. */
export const counter_get = define_operation("counter_get", {
  params: { counter },
  positional: ["counter"],
  run: (args) => usable("counter_get", WHAT, args.counter)._update("counter_get", (count) => count),
});
/** Sets a counter. */
export const counter_set = define_operation("counter_set", {
  params: {
    counter,
    /** The new value. */
    value: param.required<[value: number]>(check.integer(Number.MIN_SAFE_INTEGER)),
  },
  positional: ["counter", "value"],
  run(args): void {
    usable("counter_set", WHAT, args.counter)._update("counter_set", () => args.value);
  },
});
/** Frees a counter. */
export const free_counter = freeing<Counter>("free_counter", WHAT, counter.check);
/** Frees a completion object of any kind. */
export const free_comp = freeing<Comp>("free_comp", WHAT, comp_check);

/** Signals a completion object by hand. */
export const comp_signal = define_operation("comp_signal", {
  params: { comp, status: status_param },
  positional: ["comp", "status"],
  run(args): void {
    deliver(usable("comp_signal", WHAT, args.comp), args.status);
    if (run_callbacks() && has_thrown()) throw thrown.shift();
  },
});
/** Gives a completion object an id for peers to name. The same order gives the same ids everywhere. */
export const register_rcomp = define_operation("register_rcomp", {
  params: {
    comp,
    /** The id to use, in place of the next one. */
    rcomp: param.optional<[rcomp?: number]>(rcomp_check),
    /** An attached device whose messages for this id should come here too. */
    device: param.optional<[device?: Device]>(device_check),
  },
  positional: ["comp"],
  run(args) {
    current_job("register_rcomp");
    return register(
      usable("register_rcomp", WHAT, args.comp),
      args.rcomp,
      args.device && usable("register_rcomp", "device", args.device)._port,
    );
  },
});
/** Sets aside the next `count` ids in a row, for `register_rcomp_x(comp).rcomp(id)`, and gives the first. */
export const reserve_rcomps = define_operation("reserve_rcomps", {
  params: {
    /** How many. */
    count: param.required<[count: number]>(check.integer(0, MAX_RCOMP)),
  },
  positional: ["count"],
  run({ count }): number {
    current_job("reserve_rcomps");
    return reserve(count);
  },
});
/** Ends an id. Messages for it then wait until it is registered again. */
export const deregister_rcomp = define_operation("deregister_rcomp", {
  params: { rcomp: param.required<[rcomp: number]>(rcomp_check) },
  positional: ["rcomp"],
  run: (args) => deregister(args.rcomp),
});

/** The builder of {@link alloc_sync}. */
export const alloc_sync_x = builder_of(alloc_sync);
/** The builder of {@link sync_test}. */
export const sync_test_x = builder_of(sync_test);
/** The builder of {@link sync_wait}. */
export const sync_wait_x = builder_of(sync_wait);
/** The builder of {@link free_sync}. */
export const free_sync_x = builder_of(free_sync);
/** The builder of {@link alloc_cq}. */
export const alloc_cq_x = builder_of(alloc_cq);
/** The builder of {@link cq_pop}. */
export const cq_pop_x = builder_of(cq_pop);
/** The builder of {@link free_cq}. */
export const free_cq_x = builder_of(free_cq);
/** The builder of {@link alloc_handler}. */
export const alloc_handler_x = builder_of(alloc_handler);
/** The builder of {@link free_handler}. */
export const free_handler_x = builder_of(free_handler);
/** The builder of {@link alloc_counter}. */
export const alloc_counter_x = builder_of(alloc_counter);
/** The builder of {@link counter_get}. */
export const counter_get_x = builder_of(counter_get);
/** The builder of {@link counter_set}. */
export const counter_set_x = builder_of(counter_set);
/** The builder of {@link free_counter}. */
export const free_counter_x = builder_of(free_counter);
/** The builder of {@link free_comp}. */
export const free_comp_x = builder_of(free_comp);
/** The builder of {@link comp_signal}. */
export const comp_signal_x = builder_of(comp_signal);
/** The builder of {@link register_rcomp}. */
export const register_rcomp_x = builder_of(register_rcomp);
/** The builder of {@link deregister_rcomp}. */
export const deregister_rcomp_x = builder_of(deregister_rcomp);

/** The builder of {@link reserve_rcomps}. */
export const reserve_rcomps_x = builder_of(reserve_rcomps);
