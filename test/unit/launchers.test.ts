import { afterEach, expect, test, vi } from "vitest";
import { detected_launcher } from "../../src/bootstrap/launch.ts";
import { is_success, parse_reply } from "../../src/bootstrap/pmi.ts";

afterEach(() => vi.unstubAllEnvs());

const SRUN = { PMIX_RANK: "0", SLURM_STEP_NUM_TASKS: "2" };

test.each([
  [{ ...SRUN, WORLD_SIZE: "8" }, "Slurm (PMIx)"],
  [{ ...SRUN, WORLD_SIZE: "8", TORCHELASTIC_RUN_ID: "none" }, "container variables"],
  [{ ...SRUN, WORLD_SIZE: "1", TORCHELASTIC_RUN_ID: "none" }, "none"],
])("%j is taken for: %s", (variables, launcher) => {
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
  expect(detected_launcher()).toBe(launcher);
});

test.each([
  ["cmd=publish_result info=ok", true],
  ["cmd=publish_result info=fail", false],
  ["cmd=publish_result info=ok rc=0 msg=success", true],
  ["cmd=put_result rc=-1", false],
])("the PMI reply %s is a success: %s", (line, expected) => {
  expect(is_success(parse_reply(line))).toBe(expected);
});
