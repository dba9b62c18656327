// How a job that cannot form says why.
import { getSystemErrorName } from "node:util";
import { LciError } from "../../ffi/errors.ts";

const MOST_NAMED = 12;
const MOST_OPINIONS = 4;
const TOPICS = {
  release: ["releases of bun-lci", "install the same one everywhere"],
  backend: ["backends", "give them all the same, by LCI_ATTR_BACKEND or the setter"],
  rank_n: ["counts of ranks", "give them all the same WORLD_SIZE"],
  thread_n: ["counts of threads", "give them all the same LCI_THREADS"],
};

export function bootstrap_error(problem: string): LciError {
  return new LciError("LCI_BOOTSTRAP", `g_runtime_init: ${problem}`);
}

/** For a negative errno. */
export function errno_name(result: number): string {
  return getSystemErrorName(result);
}

/** Such as "rank 3" or "ranks 0-2, 5". */
export function name_ranks(ranks: number[]): string {
  const runs: number[][] = [];
  for (const rank of [...new Set(ranks)].sort((a, b) => a - b)) {
    const run = runs.at(-1);
    if (run?.[1] === rank - 1) run[1] = rank;
    else runs.push([rank, rank]);
  }
  const names = runs.map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`));
  const rest = names.length > MOST_NAMED ? " and more" : "";
  return `rank${new Set(ranks).size > 1 ? "s" : ""} ${names.slice(0, MOST_NAMED).join(", ")}${rest}`;
}

export function never_came(ranks: number[], timeout_ms: number): string {
  const who = ranks.length > 0 ? name_ranks(ranks) : "some ranks";
  const remedy = "see that each calls g_runtime_init(), or raise LCI_BOOTSTRAP_TIMEOUT";
  return `${who} did not join within ${timeout_ms / 1000} s; ${remedy}`;
}

/** "" if the ranks agree on the topic. */
export function disagreement<T extends keyof typeof TOPICS>(
  voices: ({ rank: number } & Record<T, string | number>)[],
  topic: T,
): string {
  const camps = new Map<string | number, number[]>();
  for (const voice of voices) {
    const ranks = camps.get(voice[topic]) ?? [];
    ranks.push(voice.rank);
    camps.set(voice[topic], ranks);
  }
  if (camps.size < 2) return "";
  const opinions = [...camps]
    .slice(0, MOST_OPINIONS)
    .map(([value, ranks]) => `${name_ranks(ranks)}: ${value}`);
  const [what, remedy] = TOPICS[topic];
  return `the ranks have different ${what} (${opinions.sort().join("; ")}); ${remedy}`;
}
