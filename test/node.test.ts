// What is particular to Node. There is more in the full tier.

import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { find_runtime } from "../src/cli/runtimes.ts";
import { execute, expect_cases, expect_clean_run, lci_with } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const new_folder = scratch_folders();
const NODE = find_runtime("node");

test("point-to-point between Bun and Node", () => {
  const env = { LCI_TEST_RUNTIMES: "bun,node" };
  return expect_cases("-n 2 --runtime bun,node test/ranks/point_to_point.ts shm", { env });
});

test("threads of Node reach threads of Bun", async () => {
  await expect_clean_run("node,bun", "-n 2 -t 3 test/ranks/threads.ts", 6);
});

test("hand-made Workers run without a launcher", async () => {
  const result = await execute([NODE, "--import", "bun-lci/register", "test/ranks/own_workers.ts"]);
  expect(result).toEqual({ code: 0, stdout: "done\n", stderr: "" });
});

test("a launcher on Node starts both runtimes, and imports are spelt as TypeScript allows", async () => {
  const folder = join(new_folder(), "50% #1");
  mkdirSync(folder);
  writeFileSync(join(folder, "a.ts"), "export enum A { one = 1 }");
  writeFileSync(join(folder, "b.ts"), "export const b: number = 2;");
  const app = `import { A } from "./a"; import { b } from "./b.js";
    console.log(process.versions.bun ? "bun" : "node", A.one + b);`;
  writeFileSync(join(folder, "app.ts"), `\uFEFF${app.replace("\n", "\r\n")}`);
  const words = ["run", "-n", 3, "--runtime", "node,bun", "--tag-output", join(folder, "app.ts")];
  const lines = (await execute([NODE, "bin/lci.js", ...words])).stdout.trim().split("\n");
  expect(lines.sort()).toEqual(["[0] node 3", "[1] bun 3", "[2] node 3"]);
});

test("a runtime that is not installed is named", async () => {
  expect(
    await lci_with({ PATH: new_folder() }, "run", "--runtime", "node", "examples/hello.ts"),
  ).toMatchObject({
    code: 1,
    stderr: "lci: there is no node on the PATH; install it, or say --runtime bun\n",
  });
});
