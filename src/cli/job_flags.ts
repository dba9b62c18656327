// The flags that shape a job, which `lci run` and `lci bench` share.

import { MOST_THREADS, threads_to_fill } from "../bootstrap/cores.ts";
import { ATTRIBUTES } from "../core/base/attributes.ts";
import { type Flags, UsageError, unknown } from "./flags.ts";
import { OWN_RUNTIME, RUNTIMES, type Runtime } from "./runtimes.ts";

export const JOB_FLAGS = ["-n", "-t", "--backend", "--runtime", "--bind"];
export const JOB_USAGE =
  "[-n RANKS] [-t THREADS] [--backend B] [--runtime bun|node] [--bind core|none]";
export const JOB_HELP = `  -n RANKS       how many processes to start
  -t THREADS     how many threads run the script in each; auto fills the cores that may be used
  --backend B    auto, shm, ucx, ofi, or one with a transport, such as ucx:tcp
  --runtime R    bun or node; a list such as bun,node is dealt out to the ranks in turn
  --bind core    pins each thread to a core`;

function runtime_of(word: string): Runtime {
  const runtime = RUNTIMES.find((name) => name === word);
  if (runtime === undefined) throw unknown("runtime", word, [...RUNTIMES]);
  return runtime;
}

function backend_of(word: string | undefined): string | undefined {
  const { accepts, expected } = ATTRIBUTES.backend.check;
  if (word === undefined || accepts(word)) return word;
  throw new UsageError(`--backend is "${word}"; it must be ${expected}`);
}

export function job_shape(
  flags: Flags,
  defaults: { ranks: number; threads?: number; bind: boolean },
) {
  const binding = flags.text("--bind") ?? (defaults.bind ? "core" : "none");
  if (binding !== "core" && binding !== "none") throw unknown("binding", binding, ["core", "none"]);
  const ranks = flags.count("-n", defaults.ranks, 4096);
  return {
    ranks,
    threads:
      flags.text("-t") === "auto"
        ? threads_to_fill(ranks)
        : flags.count("-t", defaults.threads ?? 1, MOST_THREADS),
    backend: backend_of(flags.text("--backend")),
    runtimes: (flags.text("--runtime") ?? OWN_RUNTIME).split(",").map(runtime_of),
    bind: binding === "core",
  };
}
