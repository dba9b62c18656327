import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { lacks, lci } from "./support/job.ts";

const ENDINGS = "test/ranks/endings.ts";

test.each([
  ["exit", 1, 7],
  ["abort", 1, 9],
  ["throw", 1, 1],
  ["throw", 2, 1],
])("%s with %i threads ends the job with code %i", (how, threads, code) => {
  const stderr = expect.stringContaining(`lci: rank 1 exited with code ${code}`);
  expect(lci("run", "-n", 2, "-t", threads, ENDINGS, how)).toMatchObject({ code, stderr });
});

for (const backend of ["shm", "ucx", "ucx:tcp", "ofi:shm", "ofi:tcp"]) {
  test.skipIf(lacks(backend))(`a survivor is told of a killed peer on ${backend}`, () => {
    const result = lci(
      "run",
      "-n",
      2,
      "--backend",
      backend,
      "--keep-going",
      "--timeout",
      20,
      "--tag-output",
      ENDINGS,
      "kill",
    );
    expect(result).toMatchObject({ code: 137, stdout: expect.stringContaining("[0] survived\n") });
  });
}

test("a time-out lists what is pending", () => {
  const stderr = expect.stringContaining("unmatched receive from rank 1, tag 2");
  expect(lci("run", "-n", 2, "--timeout", 3, ENDINGS, "hang")).toMatchObject({ code: 124, stderr });
});

test.each(["SIGINT", "SIGKILL"])("no rank outlives a launcher that gets %s", async (signal) => {
  const launcher = spawn(process.execPath, ["src/cli/main.ts", "run", "-n", "2", ENDINGS, "hang"]);
  const stat = `/proc/${Number(String(await once(launcher.stdout, "data")))}/stat`;
  const is_running = () => existsSync(stat) && !readFileSync(stat, "utf8").includes(") Z ");
  expect(is_running()).toBe(true);
  launcher.kill(signal);
  await expect.poll(is_running, { timeout: 10_000 }).toBe(false);
});

test("mistakes are named", () => {
  expect(lci("run", "--bakend", "shm", ENDINGS)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("did you mean --backend"),
  });
  expect(lci("run", "--backend", "smoke", ENDINGS).stderr).toContain("LCI_ATTR_BACKEND is 'smoke'");
});

test("another launcher's ranks are refused, not run as copies of rank 0", () => {
  const { stderr } = spawnSync(process.execPath, [ENDINGS], {
    env: { ...process.env, PMI_SIZE: "2" },
    encoding: "utf8",
    timeout: 20_000,
  });
  expect(stderr).toContain("LCI_BOOTSTRAP");
});

test("hand-made Workers and a second runtime work without a launcher", () => {
  const result = spawnSync(process.execPath, ["test/ranks/own_workers.ts"], {
    encoding: "utf8",
    timeout: 20_000,
  });
  expect(result).toMatchObject({ status: 0, stdout: "done\n", stderr: "" });
});

test.each([
  ["throw", 1],
  ["return", 0],
])("a thread that does %s before it joins hangs nobody", (how, code) => {
  expect(
    lci("run", "-n", 2, "-t", 2, "--timeout", 20, "test/ranks/absent_thread.ts", how).code,
  ).toBe(code);
});
