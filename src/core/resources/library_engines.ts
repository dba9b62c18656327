// The engines of the library's own messages, so that these never meet the user's tags.

import { Kind, Word } from "../base/wire.ts";
import { words } from "../heap/heap.ts";
import type { OpRef } from "../heap/layout.ts";
import { Op } from "../heap/layout.ts";
import { FIRST_CHOSEN_UID, MAX_UID, MatchingEngine } from "./matching_engine.ts";

/** Messages of `system` pass those that flow control holds back, so they must be few and small. */
const PURPOSES = ["system", "collectives", "values", "value_arrays"] as const;

type Purpose = (typeof PURPOSES)[number];

const opened: Partial<Record<Purpose, MatchingEngine>> = {};

export function library_engine(purpose: Purpose): MatchingEngine {
  const known = opened[purpose];
  if (known !== undefined && !known._freed) return known;
  const engine = new MatchingEngine({ uid: MAX_UID - PURPOSES.indexOf(purpose) });
  engine._matcher.system = purpose === "system";
  engine._matcher.is_internal = purpose !== "values";
  opened[purpose] = engine;
  return engine._open();
}

/** Whether a message that has no engine or completion object yet is one that the program sent. */
export function is_programs_message(message: OpRef): boolean {
  const target = words[message + Op.target];
  const id = (words[message + Op.word] & Word.kind) === Kind.send ? target & MAX_UID : target >>> 0;
  return id < FIRST_CHOSEN_UID || id > MAX_UID || id === MAX_UID - PURPOSES.indexOf("values");
}
