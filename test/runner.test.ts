import { expect, test } from "vitest";
import { expect_cases, output_of, run } from "./support/job.ts";

const JOB = "-n 2 test/ranks/failing_cases.ts";

test("a case that fails hides no other", async () => {
  const error = await expect_cases(JOB).catch((thrown) => thrown);
  expect(error.message.match(/^The case .* failed/gm)).toEqual([
    "The case throws failed",
    "The case crashes failed",
  ]);
  expect(error.message).toContain("as planned");
});

test("a case runs by its name, and a wrong name lists the cases", async () => {
  const named = (LCI_TEST_CASES) => run(JOB, { env: { LCI_TEST_CASES } });
  expect(await output_of(named("passes"))).toBe("cases passes\nok passes\nfinalised\n");
  expect((await named("absent")).stderr).toMatch(/no case "absent"; choose from\s+throws\s+passes/);
});
