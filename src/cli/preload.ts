// Runs in each thread of a rank before its script.
import { existsSync, writeSync } from "node:fs";
import type { Writable } from "node:stream";
import { isMainThread, workerData } from "node:worker_threads";
import { load_base, native } from "../../ffi/base.ts";
import { LAUNCH_VARIABLE, type Launch } from "../bootstrap/launch.ts";

/** Sees that the rank does not outlive a killed launcher. */
function follow({ pid, journal }: Launch): void {
  // `fork` hands the preload on to a rank's own children, whose parent is not the launcher.
  if (pid !== process.ppid && existsSync(`/proc/${pid}/fd/${journal}`)) return;
  load_base();
  native.process_follow(pid);
}

/** Node leaves output to the main thread's event loop, which a blocking call or an abort stops. */
function write_at_once(stream: Writable, fd: number): void {
  if (isMainThread) {
    (stream as { _handle?: { setBlocking?(on: boolean): void } })._handle?.setBlocking?.(true);
    return;
  }
  stream._writev = (chunks, done) => {
    for (const { chunk, encoding } of chunks) {
      const bytes = Buffer.from(chunk, encoding);
      for (let at = 0; at < bytes.length; ) at += writeSync(fd, bytes, at);
    }
    done();
  };
}

const launch = process.env[LAUNCH_VARIABLE];
if (isMainThread && launch !== undefined) follow(JSON.parse(launch));
if (!process.versions.bun && (isMainThread || workerData?.lci_thread !== undefined)) {
  write_at_once(process.stdout, 1);
  write_at_once(process.stderr, 2);
}
