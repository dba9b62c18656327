// Checks of the library's own invariants, never of its input. The tests turn them on.
import { writeSync } from "node:fs";

/** Write `if (ASSERTING) assert(...)`: the JIT then drops the whole statement. */
export const ASSERTING = process.env.LCI_ASSERT === "1";

/** Ends the process, since a caller that caught an error would go on with broken records. */
export function assert(holds: boolean, invariant: string): void {
  if (holds) return;
  writeSync(2, `${new Error(`lci: assertion failed: ${invariant}`).stack}\n`);
  process.abort();
}
