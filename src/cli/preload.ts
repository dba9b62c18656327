// Runs in each thread of a rank before its script.
import { existsSync } from "node:fs";
import { isMainThread } from "node:worker_threads";
import { load_base, native } from "../../ffi/base.ts";
import { LAUNCH_VARIABLE, type Launch } from "../bootstrap/launch.ts";
import { unbuffer_output } from "../bootstrap/output.ts";

/** Sees that the rank does not outlive a killed launcher. */
function follow({ pid, journal }: Launch): void {
  // `fork` hands the preload on to a rank's own children, whose parent is not the launcher.
  if (pid !== process.ppid && existsSync(`/proc/${pid}/fd/${journal}`)) return;
  load_base();
  native.process_follow(pid);
  unbuffer_output();
}

const launch = process.env[LAUNCH_VARIABLE];
if (isMainThread && launch !== undefined) follow(JSON.parse(launch));
