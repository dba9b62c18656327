// How a job that cannot form says why.
import { getSystemErrorName } from "node:util";
import { LciError } from "../../ffi/errors.ts";

const MOST_NAMED = 12;
const MOST_VALUES = 4;
const TOPICS = {
  release: ["releases of bun-lci", "install the same one everywhere"],
  backend: ["backends", "give them all the same, by LCI_ATTR_BACKEND or the setter"],
  rank_n: ["counts of ranks", "give them all the same WORLD_SIZE"],
  thread_n: ["counts of threads", "give them all the same LCI_THREADS"],
};

const problems = new WeakMap<object, string>();

export function bootstrap_error(problem: string): LciError {
  const error = new LciError("LCI_BOOTSTRAP", `g_runtime_init: ${problem}`);
  problems.set(error, problem);
  return error;
}

/** What to give `bootstrap_error` in another thread, so that it fails for the same reason. */
export function problem_of(error: Error): string {
  return problems.get(error) ?? error.message;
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

export function did_not_join(ranks: number[], timeout_ms: number): string {
  const who = ranks.length > 0 ? name_ranks(ranks) : "some ranks";
  const remedy = "see that each calls g_runtime_init(), or raise LCI_BOOTSTRAP_TIMEOUT";
  return `${who} did not join within ${timeout_ms / 1000} s; ${remedy}`;
}

/** "" if the ranks agree on the topic. */
export function disagreement<T extends keyof typeof TOPICS>(
  reports: ({ rank: number } & Record<T, string | number>)[],
  topic: T,
): string {
  const ranks_by_value = new Map<string | number, number[]>();
  for (const report of reports) {
    const ranks = ranks_by_value.get(report[topic]) ?? [];
    ranks.push(report.rank);
    ranks_by_value.set(report[topic], ranks);
  }
  if (ranks_by_value.size < 2) return "";
  const values = [...ranks_by_value]
    .slice(0, MOST_VALUES)
    .map(([value, ranks]) => `${name_ranks(ranks)}: ${value}`);
  const [what, remedy] = TOPICS[topic];
  return `the ranks have different ${what} (${values.sort().join("; ")}); ${remedy}`;
}
