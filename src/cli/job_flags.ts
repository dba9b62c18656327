// The flags that shape a job, which `lci run` and `lci bench` share.
import { type Flags, unknown } from "./flags.ts";

export const JOB_FLAGS = ["-n", "-t", "--backend", "--bind"];
export const JOB_USAGE = "[-n RANKS] [-t THREADS] [--backend B] [--bind core|none]";

export function job_shape(
  flags: Flags,
  defaults: { ranks: number; threads?: number; bind: boolean },
) {
  const binding = flags.text("--bind") ?? (defaults.bind ? "core" : "none");
  if (binding !== "core" && binding !== "none") throw unknown("binding", binding, ["core", "none"]);
  return {
    ranks: flags.count("-n", defaults.ranks, 4096),
    threads: flags.count("-t", defaults.threads ?? 1, 1024),
    backend: flags.text("--backend"),
    bind: binding === "core",
  };
}
