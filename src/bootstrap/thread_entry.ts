// Where the threads of `lci run -t` begin. The main thread may sit in a blocking call and never hear
// of their end, so they deal with it themselves.
import { createRequire } from "node:module";
import { pathToFileURL } from "node:url";
import { workerData } from "node:worker_threads";
import { load_base } from "../../ffi/base.ts";
import { abort_job, fail_rank, has_joined, join_job } from "./join.ts";

process.on("uncaughtException", fail_rank).on("unhandledRejection", fail_rank);
process.on("exit", (code) => {
  if (code !== 0) abort_job(code);
  if (has_joined()) return;
  // The threads of its index on other ranks would wait for it for ever.
  load_base();
  join_job(undefined).leave();
});
process.argv[1] = workerData.lci_script;
try {
  // Node leaves the script as it was typed, and `node app` or `node .` names no file.
  const script = createRequire(import.meta.url).resolve(workerData.lci_script);
  await import(pathToFileURL(script).href);
} catch (error) {
  fail_rank(error);
}
