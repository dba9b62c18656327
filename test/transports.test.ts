// What each way of moving bytes promises, beyond the suite that all share.

import { expect, test } from "vitest";
import { execute, expect_cases, expect_clean_end, lacks, run } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const new_folder = scratch_folders();

async function loading(LCI_ATTR_BACKEND, more = {}) {
  const env = { LCI_ATTR_BACKEND, ...more };
  const { stdout, ...ending } = await execute([process.execPath, "test/ranks/loading.ts"], { env });
  expect(ending).toEqual({ code: 0, stderr: "" });
  return JSON.parse(stdout);
}

test("importing loads nothing, and the default backend loads no network library", async () => {
  expect(await loading("auto")).toMatchObject({
    on_import: [],
    loaded: ["base"],
    route: "shm",
  });
});

test.skipIf(lacks("ucx"))(
  "UCX is loaded alone and quietly, but the user's settings win",
  async () => {
    expect(await loading("ucx", { UCX_DEBUG_SIGNO: "SIGUSR1" })).toMatchObject({
      loaded: ["base", "libucp", "ucx"],
      variables: ["n", "SIGUSR1"],
    });
  },
);

test.for(["ucx", "ofi:tcp"])("loading %s leaves getenv safe", async (backend, { skip }) => {
  skip(lacks(backend));
  expect_clean_end(await run(`--backend ${backend} test/ranks/environment.ts`));
});

test.skipIf(lacks("ofi"))("shm_enable puts the built-in backend beside a named one", async () => {
  expect(await loading("ofi:tcp", { LCI_ATTR_SHM_ENABLE: "1" })).toMatchObject({
    loaded: ["base", "libfabric", "ofi"],
    route: "shm",
  });
});

test.for(["ucx:tcp", "ofi:tcp"])("coalescing strands nothing on %s", async (backend, { skip }) => {
  skip(lacks(backend));
  const args = [new_folder()];
  expect_clean_end(await run(`-n 2 --backend ${backend} test/ranks/coalescing.ts`, { args }), 2);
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

// Once `process.stdout` has been touched, Bun's `console.log` can drop what a full pipe does not take.
test("nor does a slow reader of a program that has no launcher", async () => {
  const script = `(await import("bun-lci")).g_runtime_init();
    for (let line = 0; line < 20_000; line++) console.log("x".repeat(99));`;
  const pipeline = '"$0" --eval "$1" | { read -r; sleep 0.5; wc --bytes; }';
  const result = await execute(["bash", "-c", pipeline, process.execPath, script]);
  expect(result).toEqual({ code: 0, stdout: `${19_999 * 100}\n`, stderr: "" });
});

test.for(["udp", "sockets"])("ofi:%s carries a sum", async (provider, { skip }) => {
  skip(lacks("ofi"));
  const env = { FI_UDP_IFACE: "lo", FI_SOCKETS_IFACE: "lo" };
  expect(
    await run(`-n 2 --backend ofi:${provider} examples/collectives.ts`, { env }),
  ).toMatchObject({ code: 0, stderr: "" });
});

test.skipIf(lacks("ucx"))("a variable that the script sets reaches the library", async () => {
  const script = `import * as lci from "bun-lci"; process.env.UCX_TLS = "tcp";
    lci.g_runtime_init_x().backend("ucx")(); console.log(lci.get_route(0)); lci.g_runtime_fina();`;
  const result = await execute([process.execPath, "-e", script], { env: { UCX_TLS: "self" } });
  expect(result.stdout).toBe("ucx:tcp\n");
});

test.skipIf(lacks("ofi"))("registrations are kept for arrays that are used again", () =>
  expect_cases("-n 2 --backend ofi:tcp test/ranks/registrations.ts ofi:tcp", {
    env: { LCI_OFI_STRICT: "1" },
  }),
);

test.skipIf(lacks("ofi"))("a stale key never reaches a provider that writes remotely", () =>
  expect_cases("-n 2 --backend ofi:tcp test/ranks/faults/guarantees.ts ofi:tcp", {
    env: { LCI_OFI_STRICT: "1", LCI_TEST_CASES: "stale region" },
  }),
);
