// Turns shared resources into handles, and handles into this thread's view of them.
import { LciError } from "../../../ffi/errors.ts";
import { invalid } from "../base/param.ts";
import { usable } from "../base/resource.ts";
import { see_heap } from "../heap/heap.ts";
import { add_user, is_open } from "../heap/lock.ts";
import { current_job, here } from "../heap/thread.ts";
import { Counter } from "./counter.ts";
import { Device, type DeviceOrigin } from "./device.ts";
import { type Handle, seal, unseal } from "./handle.ts";
import { type EngineOrigin, MatchingEngine } from "./matching_engine.ts";
import { CompletionQueue } from "./queue.ts";
import type { Runtime } from "./runtime.ts";
import { Synchronizer, type SynchronizerAttributes } from "./synchronizer.ts";

/** What can be allocated with `.shared(true)`. */
export type Shareable = Device | MatchingEngine | CompletionQueue | Synchronizer | Counter;

const COMPS = { queue: CompletionQueue, synchronizer: Synchronizer, counter: Counter };

type Description = { record: number } & (
  | { kind: "device"; origin: DeviceOrigin }
  | { kind: "engine"; origin: EngineOrigin }
  | { kind: keyof typeof COMPS; attributes: SynchronizerAttributes }
);

export const SHAREABLE = [Device, MatchingEngine, ...Object.values(COMPS)];

/** A thread has one object for each shared resource, however often it attaches it. */
const known = new Map<number, Shareable>();
/** Freed ones are forgotten whenever the number has doubled. */
let sweep_at = 1;

function describe(resource: Shareable): Description {
  if (resource instanceof Device)
    return { kind: "device", record: resource._port.record, origin: resource._origin() };
  if (resource instanceof MatchingEngine)
    return { kind: "engine", record: resource._matcher.record, origin: resource._origin() };
  const kinds = Object.keys(COMPS) as (keyof typeof COMPS)[];
  return {
    kind: kinds.find((kind) => resource instanceof COMPS[kind]) as keyof typeof COMPS,
    record: resource._record,
    attributes: resource.get_attr() as SynchronizerAttributes,
  };
}

function remember(record: number, resource: Shareable): void {
  if (known.size >= sweep_at) {
    for (const [other, { _freed }] of known) if (_freed) known.delete(other);
    sweep_at = 2 * known.size + 1;
  }
  known.set(record, resource);
  here.shares = true;
}

export function handle_of(resource: Shareable): Handle<Shareable> {
  current_job("share");
  if (!usable("share", "resource", resource).get_attr_shared())
    throw invalid("share", "this resource is not shared; allocate it with .shared(true)");
  const description = describe(resource);
  remember(description.record, resource);
  return seal(description);
}

function open(description: Description, runtime: Runtime): Shareable | undefined {
  const { kind, record } = description;
  if (kind === "device")
    return is_open(record) ? runtime._attach_device(description.origin) : undefined;
  if (kind === "engine") return MatchingEngine._attach(description.origin)?._open();
  return add_user(record) ? new COMPS[kind](description.attributes, record) : undefined;
}

export function resource_of(handle: unknown, runtime: Runtime): Shareable {
  const description = unseal<Description>(handle);
  see_heap();
  const had = known.get(description.record);
  const resource = had !== undefined && !had._freed ? had : open(description, runtime);
  if (resource === undefined) {
    const problem = `the ${description.kind} has been freed, or a thread died while using it`;
    throw new LciError("LCI_FREED", `${problem}; keep it until the others have attached it`, {
      operation: "attach",
    });
  }
  remember(description.record, resource);
  return resource;
}
