import { expect, test } from "vitest";
import { by_tier, describe_backends, expect_cases, expect_clean_end, run } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();

describe_backends((backend, route) => {
  const program = (name) => `--backend ${backend} test/ranks/stream/${name}.ts`;

  test("streams on 2 ranks", () => expect_cases(`-n 2 ${program("transfers")} ${route}`));

  test("Web streams and Duplex", () => expect_cases(`-n 2 ${program("adapters")} ${route}`));

  test("a peer's death and finalisation end every wait", async () => {
    const { stdout, stderr } = await run(`-n 2 --keep-going ${program("endings")}`);
    expect(stderr).toMatch(/^lci: rank 1 was killed by SIGKILL[^\n]*\n$/);
    expect(stdout).toBe("finalised\n");
  });

  test("nobody waits for ever for a peer that finalises without closing", async () => {
    expect_clean_end(await run(`-n 4 ${program("finalising")}`), 4);
  });

  test("threads connect to another thread index", async () => {
    expect_clean_end(await run(`-n 2 -t 2 ${program("threads")}`), 4);
  });

  test("after a blocking call, the thread may compute", async () => {
    expect_clean_end(await run(`-n 2 ${program("computing")}`, { args: [new_folder()] }), 2);
  });

  if (backend === "ofi:tcp")
    test("streams in the modes that RDMA providers demand", () =>
      expect_cases(`-n 2 ${program("transfers")} ${route}`, { env: { LCI_OFI_STRICT: "1" } }));
});

for (const ranks of by_tier({ main: [], full: [1, 3] }))
  test(`streams on ${ranks} ranks`, () =>
    expect_cases(`-n ${ranks} test/ranks/stream/transfers.ts shm`));
