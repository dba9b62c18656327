// How programs behave on Node, case by case.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import { execute, expect_clean_end, expect_clean_run, lci, ROOT } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();
const NODE = find_runtime("node");

test.each(["node", "bun"])("freed memory leaves no mappings behind on %s", async (runtime) => {
  await expect_clean_run(runtime, "test/ranks/faults/mappings.ts");
});

test("small arrays stay in place through collections", async () => {
  await expect_clean_run("node", "test/ranks/small_arrays.ts");
});

test("a thread that throws ends the job, and the trace names its TypeScript", async () => {
  const result = await lci(
    "run",
    "--runtime",
    "node",
    "-n",
    2,
    "-t",
    2,
    "test/ranks/endings.ts",
    "throw",
  );
  expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/endings\.ts:\d+/) });
});

test("no output waits for an event loop", async () => {
  const { code, stdout } = await lci("run", "--runtime", "node", "-t", 2, "test/ranks/output.ts");
  const count = (thread) => stdout.split(`thread ${thread} µ`).length - 1;
  expect([code, count(0), count(1)]).toEqual([3, 2000, 2000]);
});

test.each(["bun", "node"])("a child that a rank on %s forks is no rank", async (runtime) => {
  const result = await lci("run", "--runtime", runtime, "-n", 2, "test/ranks/forks.ts");
  expect(result).toEqual({ code: 0, stdout: "child of 1\n", stderr: "" });
});

test("threads find a script that was named by its folder, and say if there is none", async () => {
  const folder = new_folder();
  const source = `import(${JSON.stringify(join(ROOT, "src/index.ts"))}).then((lci) => {
    lci.g_runtime_init(); lci.g_runtime_fina(); console.log("finalised"); });`;
  writeFileSync(join(folder, "index.js"), source);
  const node = (...words) =>
    execute([NODE, "--import", "bun-lci/register", ...words], { env: { LCI_THREADS: "2" } });
  expect_clean_end(await node(folder), 2);
  expect((await node("--eval", source)).stderr).toContain("threads need a script file");
});
