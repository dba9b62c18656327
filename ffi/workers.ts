// The library's own Workers. In a bundle their scripts are no files, so such a Worker starts on the
// bundle itself, and the library takes it over while it is being imported.
import { basename, extname } from "node:path";
import { Worker, type WorkerOptions, workerData } from "node:worker_threads";
import { BUNDLE, loader_flags } from "./root.ts";

/** A test runner compiles the sources for its own thread only. */
function needs_loader(): boolean {
  const flags = `${process.execArgv} ${process.env.NODE_OPTIONS}`;
  return !BUNDLE && loader_flags().length > 0 && !/--(import|(experimental-)?loader)\b/.test(flags);
}

/**
 * Starts a Worker on a script of a library, also in a bundle; see {@link run_bundled_worker}. `name`
 * has no extension, and is relative to `beside`, the caller's `import.meta.url`.
 */
export function start_worker(
  beside: string,
  name: string,
  options: Omit<WorkerOptions, "workerData"> & { workerData: object },
): Worker {
  return new Worker(BUNDLE ?? new URL(`./${name}${extname(beside)}`, beside), {
    ...options,
    ...(needs_loader() && { execArgv: loader_flags() }),
    argv: process.argv.slice(2),
    workerData: { ...options.workerData, lci_worker: basename(name) },
  });
}

/**
 * If this Worker was started on a bundle for the script with the base name `name`, runs that in
 * place of the rest of the bundle. Call it last in the library's index.
 * `load` must `require` the script by a literal path, so that bundlers include it.
 */
export function run_bundled_worker(name: string, load: () => unknown): void {
  if (BUNDLE === undefined || workerData?.lci_worker !== name) return;
  load();
  // Only an exception keeps the program's own modules from running, and leaves the event loop alive.
  const taken_over = new Error(`this Worker runs ${name} of bun-lci, and not the program`);
  process.removeAllListeners("uncaughtException").once("uncaughtException", (error) => {
    if (error !== taken_over) throw error;
  });
  throw taken_over;
}
