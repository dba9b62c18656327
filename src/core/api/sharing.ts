// Sharing resources between the threads of a rank.

import { builder_of, define_operation } from "../base/operation.ts";
import { check, param, pick } from "../base/param.ts";
import { usable } from "../base/resource.ts";
import { default_resource, PARAMS, runtime_for } from "../post/params.ts";
import type { Device } from "../resources/device.ts";
import type { Handle } from "../resources/handle.ts";
import type { MemoryRegion } from "../resources/memory.ts";
import { ProgressThread } from "../resources/progress_thread.ts";
import { handle_of, resource_of, SHAREABLE, type Shareable } from "../resources/share.ts";
import type { PacketPool } from "../state/packet_pool.ts";

const sharing = define_operation("share", {
  params: {
    /** A resource that was allocated with `.shared(true)`, or attached. */
    resource: param.required<[resource: Shareable | PacketPool | MemoryRegion]>({
      accepts: (value) => SHAREABLE.some((type) => value instanceof type),
      expected:
        "a device, matching engine, queue, synchronizer, counter, packet pool or memory region",
    }),
  },
  positional: ["resource"],
  run: ({ resource }) => handle_of(resource) as Handle<Shareable>,
});
const attaching = define_operation("attach", {
  params: {
    /** From `share`, in a thread of this rank. */
    handle: param.required<[handle: unknown]>(check.anything),
    ...pick(PARAMS, "runtime"),
  },
  positional: ["handle"],
  run: ({ handle, runtime }) => resource_of(handle, runtime_for("attach", runtime)) as Shareable,
});

/** A handle for a shared resource, to give to other threads by `send_value` or `postMessage`. */
export const share = sharing as <R extends Shareable | PacketPool | MemoryRegion>(
  resource: R,
) => Handle<R>;
/**
 * The resource that a handle names. Each thread frees what it attached, or finalises. For a pool or a
 * region, give its type as `R`.
 */
export const attach = attaching as <R extends Shareable | PacketPool | MemoryRegion = Shareable>(
  handle: Handle<R> | unknown,
) => R;
/** Starts a thread that progresses a shared device, so that transfers go on while others compute. */
export const start_progress_thread = define_operation("start_progress_thread", {
  params: pick(PARAMS, "device", "runtime"),
  positional: ["device"],
  run({ device, runtime }): ProgressThread {
    const name = "start_progress_thread";
    const chosen: Device =
      device ?? default_resource(name, "device", runtime_for(name, runtime)._device);
    return new ProgressThread(usable(name, "device", chosen));
  },
});

/** The builder of {@link share}. */
export const share_x = builder_of(sharing);
/** The builder of {@link attach}. */
export const attach_x = builder_of(attaching);
/** The builder of {@link start_progress_thread}. */
export const start_progress_thread_x = builder_of(start_progress_thread);
