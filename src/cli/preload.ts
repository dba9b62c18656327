// Runs in each rank before its script, so that no rank outlives a killed launcher.
import { isMainThread } from "node:worker_threads";
import { load_base, native } from "../../ffi/base.ts";
import { LAUNCH_VARIABLE } from "../bootstrap/launch.ts";

const launch = process.env[LAUNCH_VARIABLE];
if (isMainThread && launch !== undefined) {
  load_base();
  native.process_follow(JSON.parse(launch).pid);
}
