// The variables that shape a job under other launchers than `lci run`.
import { native } from "../../ffi/base.ts";
import { MOST_THREADS, threads_to_fill } from "./cores.ts";
import { bootstrap_error } from "./errors.ts";
import { MOST_RANKS } from "./protocol.ts";

/** How many ranks a launcher has put on this host. */
const LOCAL_SIZES = ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "LOCAL_WORLD_SIZE"];

export function variable(name: string): string | undefined {
  return process.env[name]?.trim() || undefined;
}

/** Without a `fallback`, the variable must be set. */
export function whole_variable(
  name: string,
  [least, most]: [number, number],
  fallback?: number,
): number {
  const text = variable(name);
  if (text === undefined && fallback !== undefined) return fallback;
  const value = Number(text);
  if (/^\d+$/.test(text ?? "") && value >= least && value <= most) return value;
  const found = text === undefined ? "not set" : JSON.stringify(text.slice(0, 40));
  throw bootstrap_error(`${name} is ${found}; it must be a whole number from ${least} to ${most}`);
}

export function threads_per_rank(): number {
  if (variable("LCI_THREADS") !== "auto")
    return whole_variable("LCI_THREADS", [1, MOST_THREADS], 1);
  // A rank that is bound to some cores has them to itself, and the others share the host's.
  const local_size = LOCAL_SIZES.find(variable);
  const is_sharing = local_size !== undefined && native.process_confinement() === 0;
  return threads_to_fill(is_sharing ? whole_variable(local_size, [1, MOST_RANKS]) : 1);
}

export function wants_warnings(): boolean {
  return variable("LCI_LOG_LEVEL")?.toLowerCase() !== "error";
}

export function bootstrap_timeout_ms(): number {
  return whole_variable("LCI_BOOTSTRAP_TIMEOUT", [1, 86400], 120) * 1000;
}

export function host_timeout_ms(): number {
  return whole_variable("LCI_HOST_TIMEOUT", [5, 86400], 30) * 1000;
}

export const DEADLOCK_ACTIONS = ["warn", "abort"];

export function aborts_on_deadlock(): boolean {
  const action = variable("LCI_ON_DEADLOCK") ?? "warn";
  if (DEADLOCK_ACTIONS.includes(action.toLowerCase())) return action.toLowerCase() === "abort";
  throw bootstrap_error(
    `LCI_ON_DEADLOCK is ${JSON.stringify(action.slice(0, 40))}; it must be warn or abort`,
  );
}
