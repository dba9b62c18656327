// The ports of this thread, and the way to ask for their progress from below the event loop.
import type { Port } from "./port.ts";

export const thread_ports = {
  /** The port of the global runtime's default device, while that is usable. */
  default: null as Port | null,
  /** Replaced on change, so that a loop over it is never disturbed. */
  all: [] as readonly Port[],
  /** Has the event loop progress them soon. The event loop sets it. */
  schedule_progress: (): void => {},
};
