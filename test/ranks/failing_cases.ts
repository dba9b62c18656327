// For the test of the runner itself: on rank 1, one case throws and another crashes.
import assert from "node:assert/strict";
import { run_cases } from "../support/kit.ts";

await run_cases({
  throws: ({ me }) => assert.ok(me !== 1, "as planned"),
  passes() {},
  crashes: ({ me }) => me === 1 && process.kill(process.pid, "SIGKILL"),
  "passes too"() {},
});
