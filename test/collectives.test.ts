import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { expect_cases, run } from "./support/job.ts";

const program = (name) => `test/ranks/collective_${name}.ts`;

test("collectives with the smallest packets and no single copy", async () => {
  const env = { LCI_ATTR_PACKET_SIZE: "64", LCI_ATTR_SINGLE_COPY: "0" };
  await expect_cases(`-n 3 ${program("usage")} shm`, { env });
});

test("the example, which the manual quotes", async () => {
  expect(await run("-n 4 examples/collectives.ts")).toEqual({
    code: 0,
    stdout: "pi is 3.141593; my team is 0,2\n",
    stderr: "",
  });
  const [, quoted] = /```ts\n(.*?)```/s.exec(readFileSync("docs/collectives.md", "utf8"));
  expect(readFileSync("examples/collectives.ts", "utf8")).toContain(quoted);
});
