// The variables that shape a job under other launchers than `lci run`.
import { bootstrap_error } from "./errors.ts";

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
  return whole_variable("LCI_THREADS", [1, 1024], 1);
}

export function bootstrap_timeout_ms(): number {
  return whole_variable("LCI_BOOTSTRAP_TIMEOUT", [1, 86400], 120) * 1000;
}

export function host_timeout_ms(): number {
  return whole_variable("LCI_HOST_TIMEOUT", [5, 86400], 30) * 1000;
}
