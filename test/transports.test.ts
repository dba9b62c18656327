// What each way of moving bytes promises, beyond the suite that all share.
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { lacks } from "./support/job.ts";
import { expect_clean_end, run } from "./support/spawn.ts";

function loading(LCI_ATTR_BACKEND, more = {}) {
  const env = { ...process.env, LCI_ATTR_BACKEND, ...more };
  return JSON.parse(
    execFileSync(process.execPath, ["test/ranks/loading.ts"], { env, timeout: 60_000 }),
  );
}

test("importing loads nothing, and the default backend loads no network library", () => {
  expect(loading("auto")).toMatchObject({
    on_import: [],
    loaded: [],
    route: "shm",
    touched: [],
  });
});

test.skipIf(lacks("ucx"))(
  "UCX is loaded alone and quietly, but the user's settings win",
  async () => {
    expect(await loading("ucx", { UCX_DEBUG_SIGNO: "SIGUSR1" })).toMatchObject({
      loaded: ["libucp"],
      variables: ["n", "SIGUSR1"],
    });
  },
);

test.for(["ucx", "ofi:tcp"])("loading %s leaves getenv safe", async (backend, { skip }) => {
  skip(lacks(backend));
  expect_clean_end(await run(`--backend ${backend} test/ranks/environment.ts`));
});

test.skipIf(lacks("ofi"))("shm_enable puts the built-in backend beside a named one", () => {
  expect(loading("ofi:tcp", { LCI_ATTR_SHM_ENABLE: "1" })).toMatchObject({
    loaded: ["libfabric"],
    route: "shm",
  });
});

test("accesses to alloc_memory need nothing of their target", async () => {
  expect_clean_end(await run("-n 2 test/ranks/direct.ts"), 2);
});

test("messages that overtake each other are put back in order", async () => {
  expect_clean_end(await run("test/ranks/overtaking.ts"));
});

test.for(["ucx:tcp", "ofi:tcp"])("coalescing strands nothing on %s", async (backend, { skip }) => {
  skip(lacks(backend));
  const folder = mkdtempSync(join(tmpdir(), "lci-marks-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  expect_clean_end(await run(`-n 2 --backend ${backend} test/ranks/coalescing.ts ${folder}`), 2);
});

test("a slow reader of the launcher's output loses no byte", async () => {
  const job = run("-n 2 test/ranks/talkative.ts");
  job.child.stdout.pause();
  setTimeout(() => job.child.stdout.resume(), 1500);
  const lines = (await job).stdout.trim().split("\n");
  expect([
    lines.length,
    new Set(lines).size,
    new Set(lines.map((line) => line.length)).size,
  ]).toEqual([40_000, 40_000, 1]);
});
