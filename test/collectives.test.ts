import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { expect_cases, expect_clean_end, lci, output_of, run } from "./support/job.ts";

const program = (name) => `test/ranks/collective_${name}.ts`;

test.each([1, 2, 5, 8])("every algorithm on %i ranks", async (ranks) => {
  await expect_cases(`-n ${ranks} ${program("algorithms")} shm`);
});

test.each([2, 5])("types, forms, teams and mistakes on %i ranks", async (ranks) => {
  await expect_cases(`-n ${ranks} ${program("usage")} shm`);
});

test("the same with the smallest packets and no single copy", async () => {
  const env = { LCI_ATTR_PACKET_SIZE: "64", LCI_ATTR_SINGLE_COPY: "0" };
  await expect_cases(`-n 3 ${program("usage")} shm`, { env });
});

test.each([
  [8, 1],
  [2, 3],
])("many barriers and a restart on %i ranks of %i threads", async (ranks, threads) => {
  expect_clean_end(await run(`-n ${ranks} -t ${threads} ${program("threads")}`), ranks * threads);
});

test.each(["barrier", "allreduce", "broadcast", "alltoall"])("lci bench %s", async (name) => {
  const stdout = await output_of(lci("bench", name, "-n", 3, "--iters", 10, "--json"));
  const rows = stdout.trim().split("\n");
  expect(rows).toHaveLength(name === "barrier" ? 1 : 2);
  for (const row of rows) expect(JSON.parse(row).median_us).toBeGreaterThan(0);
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
