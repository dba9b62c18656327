// What running needs of its thread: its own resources, or in an offload thread its owner's.
import { inspect } from "node:util";
import * as lci from "../../index.ts";
import { layer_id } from "../../layer/ids.ts";
import { FIRST_LIBRARY_THREAD } from "../../layer/peers.ts";
import { per_runtime } from "../../layer/state.ts";

export const EngineIndex = { barriers: 0, doorbell: 1 } as const;
export const NOTHING = new Uint8Array(0);

export interface ThreadState {
  /** For operations that name no device. Only an offload thread has one here. */
  device: lci.Device | undefined;
  barriers: lci.MatchingEngine;
  /** The index by which peers know it. */
  thread: number;
  /** Set on first use. */
  default_team?: lci.Team;
}

export function alloc_layer_engine(index: number, shared: boolean): lci.MatchingEngine {
  return lci.alloc_matching_engine_x().uid(layer_id("graph", index)).shared(shared)();
}

const own_state = per_runtime(
  (): ThreadState => ({
    device: undefined,
    barriers: alloc_layer_engine(EngineIndex.barriers, lci.get_default_device().get_attr_shared()),
    thread: lci.get_thread_me(),
  }),
);
let offload_state: ThreadState | undefined;

export function thread_state(): ThreadState {
  return offload_state ?? own_state();
}

/** For an offload thread, which works with its owner's resources. */
export function use_owner_resources(device: lci.Device, barriers: lci.MatchingEngine): void {
  offload_state = { device, barriers, thread: lci.get_thread_me() - FIRST_LIBRARY_THREAD };
}

/** A handler that is cheap enough to have one for each node. */
export class NodeHandler extends lci.Comp {
  readonly signal: (status: lci.Status) => void;

  constructor(signal: (status: lci.Status) => void) {
    super();
    this.signal = signal;
  }
}

/** An error of any kind as one of the library's, after `prefix`. */
export function library_error(prefix: string, cause: unknown, operation?: string): lci.LciError {
  const known = cause instanceof lci.LciError ? cause : undefined;
  const text = cause instanceof Error ? cause.message : inspect(cause);
  const code = known?.code ?? "LCI_INVALID_ARGUMENT";
  const error = new lci.LciError(code, prefix ? `${prefix}: ${text}` : text, { operation, cause });
  // The text names the rank already.
  return Object.assign(error, { rank: known?.rank });
}
