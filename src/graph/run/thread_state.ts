// What running needs of its thread: a way to go on in the next round of progress, and alarms.
import { inspect } from "node:util";
import * as lci from "../../index.ts";
import { layer_id } from "../../layer/ids.ts";
import { per_runtime } from "../../layer/state.ts";

export const EngineIndex = { barriers: 0, alarms: 1, doorbell: 2 } as const;
export const NOTHING = new Uint8Array(0);

export interface ThreadState {
  /** For operations that name no device. Only an offload thread has one here. */
  device: lci.Device | undefined;
  barriers: lci.MatchingEngine;
  alarms: lci.MatchingEngine;
}

export function alloc_layer_engine(index: number, shared: boolean): lci.MatchingEngine {
  return lci.alloc_matching_engine_x().uid(layer_id("graph", index)).shared(shared)();
}

const own_state = per_runtime(
  (): ThreadState => ({
    device: undefined,
    barriers: alloc_layer_engine(EngineIndex.barriers, lci.get_default_device().get_attr_shared()),
    alarms: alloc_layer_engine(EngineIndex.alarms, false),
  }),
);
let offload_state: ThreadState | undefined;

export function thread_state(): ThreadState {
  return offload_state ?? own_state();
}

/** For an offload thread, which works with its owner's resources. */
export function use_owner_resources(device: lci.Device, barriers: lci.MatchingEngine): void {
  offload_state = { device, barriers, alarms: alloc_layer_engine(EngineIndex.alarms, false) };
}

/** A handler that is cheap enough to have one for each node. */
export class NodeHandler extends lci.Comp {
  readonly signal: (status: lci.Status) => void;

  constructor(signal: (status: lci.Status) => void) {
    super();
    this.signal = signal;
  }
}

/** `comp_signal`, except that what other handlers throw meanwhile is left to the next progress. */
export function signal_comp(comp: lci.Comp, status: lci.Status): void {
  try {
    lci.comp_signal(comp, status);
  } catch (error) {
    later(() => {
      throw error;
    });
  }
}

/** Runs an action in the next round of progress. */
export function later(action: () => void): void {
  let is_too_soon = true;
  const listener = new NodeHandler((status) => {
    // Outside a handler a signal is served at once; inside one it waits for the next round.
    if (is_too_soon) lci.comp_signal(listener, status);
    else action();
  });
  signal_comp(listener, lci.idiom.make_status({}));
  is_too_soon = false;
}

/** Handlers do not nest, so inside one nothing that depends on them can be waited for. */
export function is_in_handler(): boolean {
  let has_run = false;
  const probe = new NodeHandler(() => {
    has_run = true;
  });
  signal_comp(probe, lci.idiom.make_status({}));
  return !has_run;
}

/** Calls `ring` during progress once the time has passed, unless the result is called first. */
export function set_alarm(milliseconds: number, ring: () => void): () => void {
  const { device, alarms } = thread_state();
  const deadline = performance.now() + milliseconds;
  let is_armed = true;
  const listener = new NodeHandler(({ error }) => {
    if (is_armed && error?.code === "LCI_TIMEOUT") ring();
    // Receives from one's own rank fail when its last Worker dies.
    else if (is_armed && error?.code === "LCI_PEER_FAILED") posted = post();
  });
  const receive = lci.post_recv_x(lci.get_rank_me(), NOTHING, 0, listener).matching_engine(alarms);
  const post = () => receive.device(device).timeout(Math.max(deadline - performance.now(), 0))();
  let posted = post();
  return () => {
    is_armed = false;
    lci.cancel(posted);
  };
}

/** An error of any kind as one of the library's, after `prefix`. */
export function library_error(prefix: string, cause: unknown): lci.LciError {
  const known = cause instanceof lci.LciError ? cause : undefined;
  const text = cause instanceof Error ? cause.message : inspect(cause);
  return new lci.LciError(known?.code ?? "LCI_INVALID_ARGUMENT", `${prefix}: ${text}`, {
    rank: known?.rank,
    cause,
  });
}
