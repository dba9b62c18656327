// The engines of the library's own messages, so that these never meet the user's tags.
import { MAX_UID, MatchingEngine } from "./matching_engine.ts";

/** Messages of `system` pass those that flow control holds back, so they must be few and small. */
const PURPOSES = ["system", "collectives", "values", "value_arrays"] as const;

type Purpose = (typeof PURPOSES)[number];

const opened: Partial<Record<Purpose, MatchingEngine>> = {};

export function library_engine(purpose: Purpose): MatchingEngine {
  const known = opened[purpose];
  if (known !== undefined && !known._freed) return known;
  const engine = new MatchingEngine({ uid: MAX_UID - PURPOSES.indexOf(purpose) });
  engine._matcher.system = purpose === "system";
  opened[purpose] = engine;
  return engine._open();
}
