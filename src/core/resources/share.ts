// Turns shared resources into handles, and handles into this thread's view of them.
import { LciError } from "../../../ffi/errors.ts";
import { invalid } from "../base/param.ts";
import { usable } from "../base/resource.ts";
import { see_heap, words } from "../heap/heap.ts";
import { Loan, PortRecord } from "../heap/layout.ts";
import type { LentView } from "../heap/loans.ts";
import { borrow, lend, require_lendable } from "../heap/loans.ts";
import { add_user, is_open } from "../heap/lock.ts";
import { current_job, here } from "../heap/thread.ts";
import type { PacketPoolAttributes } from "../state/packet_pool.ts";
import { PacketPool } from "../state/packet_pool.ts";
import { Counter } from "./counter.ts";
import { Device, type DeviceOrigin } from "./device.ts";
import { type Handle, seal, unseal } from "./handle.ts";
import { type EngineOrigin, MatchingEngine } from "./matching_engine.ts";
import { AttachedRegion, MemoryRegion } from "./memory.ts";
import { CompletionQueue } from "./queue.ts";
import { read_rmr } from "./rmr.ts";
import type { Runtime } from "./runtime.ts";
import { SharedPacketPool } from "./shared_pool.ts";
import { Synchronizer, type SynchronizerAttributes } from "./synchronizer.ts";

/** A device, engine or completion object that can be allocated with `.shared(true)`. */
export type Shareable = Device | MatchingEngine | CompletionQueue | Synchronizer | Counter;
/** All that `share` takes. Programs count on every `Shareable` having `shared` among its attributes. */
export type Attachable = Shareable | PacketPool | MemoryRegion;

const COMPS = { queue: CompletionQueue, synchronizer: Synchronizer, counter: Counter };

type Description = { record: number; name?: string } & (
  | { kind: "packet pool"; view: LentView; attributes: PacketPoolAttributes }
  | { kind: "memory region"; view: LentView; rmr: string }
  | { kind: "device"; origin: DeviceOrigin }
  | { kind: "engine"; origin: EngineOrigin }
  | { kind: keyof typeof COMPS; attributes: SynchronizerAttributes }
);

export const SHAREABLE = [
  Device,
  MatchingEngine,
  PacketPool,
  MemoryRegion,
  ...Object.values(COMPS),
];

/** A thread has one object for each shared resource, however often it attaches it. */
const known = new Map<number, Attachable>();
/** Of the pools and regions that this thread has attached. */
const descriptions = new WeakMap<object, Description>();
/** Freed ones are forgotten whenever the number has doubled. */
let sweep_at = 1;

/** Pools and regions are known by their memory, and have no record of their own. */
function describe_memory(resource: PacketPool | MemoryRegion): Description {
  const known = descriptions.get(resource);
  if (known !== undefined) return known;
  if (resource instanceof PacketPool) {
    const view = (resource as SharedPacketPool)._lent as LentView;
    return { kind: "packet pool", record: view.loan, view, attributes: resource._attributes };
  }
  const { buffer } = resource._attributes;
  require_lendable("share", buffer);
  resource._lent ??= lend(buffer);
  const rmr = Buffer.from(resource._rmr.pack()).toString("base64");
  return {
    kind: "memory region",
    record: -Math.abs(resource._rmr._region),
    view: resource._lent,
    rmr,
  };
}

function open_memory(
  description: Extract<Description, { view: LentView }>,
): Attachable | undefined {
  const buffer = borrow(description.view);
  if (buffer === undefined) return undefined;
  const resource =
    description.kind === "packet pool"
      ? new SharedPacketPool(description.attributes, buffer as Uint8Array)
      : new AttachedRegion(
          buffer,
          read_rmr(new Uint8Array(Buffer.from(description.rmr, "base64"))),
        );
  descriptions.set(resource, description);
  return resource;
}

function describe(resource: Attachable): Description {
  if (resource instanceof PacketPool || resource instanceof MemoryRegion)
    return describe_memory(resource);
  if (resource instanceof Device)
    return { kind: "device", record: resource._port.record, origin: resource._origin() };
  if (resource instanceof MatchingEngine)
    return { kind: "engine", record: resource._matcher.record, origin: resource._origin() };
  const kinds = Object.keys(COMPS) as (keyof typeof COMPS)[];
  return {
    kind: kinds.find((kind) => resource instanceof COMPS[kind]) as keyof typeof COMPS,
    record: resource._record,
    attributes: resource._attributes as SynchronizerAttributes,
  };
}

function remember(record: number, resource: Attachable): void {
  if (known.size >= sweep_at) {
    for (const [other, { _freed }] of known) if (_freed) known.delete(other);
    sweep_at = 2 * known.size + 1;
  }
  known.set(record, resource);
  here.shares = true;
}

export function handle_of(resource: Attachable): Handle<Attachable> {
  current_job("share");
  usable("share", "resource", resource);
  if (!(resource instanceof MemoryRegion) && !resource.get_attr_shared())
    throw invalid("share", "this resource is not shared; allocate it with .shared(true)");
  const description = describe(resource);
  remember(description.record, resource);
  return seal({ ...description, name: resource._name });
}

function open(description: Description, runtime: Runtime): Attachable | undefined {
  if ("view" in description) return open_memory(description);
  const { kind, record } = description;
  if (kind === "device") {
    const is_usable = is_open(record) && words[record + PortRecord.sealed] === 0;
    return is_usable ? runtime._attach_device(description.origin) : undefined;
  }
  if (kind === "engine") return MatchingEngine._attach(description.origin)?._open();
  return add_user(record) ? new COMPS[kind](description.attributes, record) : undefined;
}

export function resource_of(handle: unknown, runtime: Runtime): Attachable {
  const description = unseal<Description>(handle);
  see_heap();
  const is_stale =
    "view" in description && words[description.view.loan + Loan.serial] !== description.view.serial;
  const had = is_stale ? undefined : known.get(description.record);
  const resource =
    had !== undefined && !had._freed
      ? had
      : open(description, runtime)?._label({ name: description.name });
  if (resource === undefined) {
    const problem = `the ${description.kind} has been freed, or a thread died while using it`;
    throw new LciError("LCI_FREED", `${problem}; keep it until the others have attached it`, {
      operation: "attach",
    });
  }
  remember(description.record, resource);
  return resource;
}
