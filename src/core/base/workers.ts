// How many Workers there may be, joined or not. Neither runtime will say, so the count errs upwards.
import { subscribe } from "node:diagnostics_channel";
import { readdirSync, readFileSync } from "node:fs";
import { isMainThread, type Worker } from "node:worker_threads";

/** The threads of Bun, of UCX and of the shims. A Worker's has the name that the program gave it. */
const HELPERS =
  /^(lci-|async$|mi-|Bun Pool|HeapHelper|JITWorker|JSC|HTTP Client|File Watcher|IO Watcher)|(ollector|elper|orklist|Timer) ?Thread$/;

const started_here = new Set<Worker>();

if (process.versions.bun === undefined) {
  subscribe("worker_threads", (message) => {
    const { worker } = message as { worker: Worker };
    started_here.add(worker.once("exit", () => started_here.delete(worker)));
  });
}

function name_of(task: string): string | undefined {
  try {
    return readFileSync(`/proc/self/task/${task}/comm`, "latin1").trim();
  } catch {
    return undefined;
  }
}

/** Also those made before this module was loaded. It interrupts each, and takes some 20 ms. */
function count_by_report(): number {
  const { moduleLoadList } = process as { moduleLoadList?: string[] };
  const report: typeof process.report & { excludeNetwork?: boolean | undefined } = process.report;
  const { excludeNetwork } = report;
  // It would look up the name of every socket's peer.
  report.excludeNetwork = true;
  const { workers } = report.getReport() as { workers: unknown[] };
  report.excludeNetwork = excludeNetwork;
  const has_loader_thread = moduleLoadList?.includes("NativeModule internal/modules/esm/hooks");
  return workers.length - Number(has_loader_thread === true);
}

/** This thread's share: the sum over the threads of a rank is the rank's count. */
export function count_workers(is_decisive: boolean): number {
  if (process.versions.bun === undefined)
    return Math.max(started_here.size, is_decisive && isMainThread ? count_by_report() : 0);
  if (!isMainThread) return 0;
  const own = name_of(String(process.pid));
  const names = readdirSync("/proc/self/task").map(name_of);
  return names.filter((name) => name !== undefined && name !== own && !HELPERS.test(name)).length;
}
