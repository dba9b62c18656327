import { once } from "node:events";
import { existsSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { execute, lci, lci_with } from "./support/job.ts";

const ENDINGS = "test/ranks/endings.ts";

test.each([
  ["exit", 1, 7],
  ["abort", 1, 9],
  ["throw", 1, 1],
  ["throw", 2, 1],
])("%s with %i threads ends the job with code %i", async (how, threads, code) => {
  const stderr = expect.stringContaining(`lci: rank 1 exited with code ${code}`);
  expect(await lci("run", "-n", 2, "-t", threads, ENDINGS, how)).toMatchObject({ code, stderr });
});

test("a time-out lists what is pending", async () => {
  const stderr = expect.stringContaining("unmatched receive from rank 1, tag 2");
  expect(await lci("run", "-n", 2, "--timeout", 3, ENDINGS, "hang")).toMatchObject({
    code: 124,
    stderr,
  });
});

test.each(["SIGINT", "SIGKILL"])("no rank outlives a launcher that gets %s", async (signal) => {
  const launcher = lci("run", "-n", 2, ENDINGS, "hang").child;
  const stat = `/proc/${Number(String(await once(launcher.stdout, "data")))}/stat`;
  const is_running = () => existsSync(stat) && !readFileSync(stat, "utf8").includes(") Z ");
  expect(is_running()).toBe(true);
  launcher.kill(signal);
  await expect.poll(is_running, { timeout: 10_000 }).toBe(false);
});

test("mistakes are named", async () => {
  expect(await lci("run", "--bakend", "shm", ENDINGS)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("did you mean --backend"),
  });
  expect(await lci("run", "--backend", "smoke", ENDINGS)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^lci: --backend is "smoke"; it must be "auto"/),
  });
});

test("a job within another launcher's rank is no silent copy", async () => {
  expect(await lci_with({ PMI_SIZE: "2" }, "run", "-n", 2, "examples/hello.ts")).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^lci: warning: PMI_SIZE .* separate job.*\n$/),
  });
});

test("another launcher's ranks are refused, not run as copies of rank 0", async () => {
  const { stderr } = await execute([process.execPath, ENDINGS], { env: { PMI_SIZE: "2" } });
  expect(stderr).toContain("LCI_BOOTSTRAP");
});

test("hand-made Workers and a second runtime work without a launcher", async () => {
  const result = await execute([process.execPath, "test/ranks/own_workers.ts"]);
  expect(result).toEqual({ code: 0, stdout: "done\n", stderr: "" });
});

test.each([
  ["throw", 1],
  ["return", 0],
])("a thread that does %s before it joins hangs nobody", async (how, code) => {
  expect(
    (await lci("run", "-n", 2, "-t", 2, "--timeout", 20, "test/ranks/absent_thread.ts", how)).code,
  ).toBe(code);
});
