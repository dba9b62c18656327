import { expect, test } from "vitest";
import {
  describe_backends,
  expect_cases,
  expect_clean_end,
  ROUTES,
  RUNTIME,
  run,
} from "../support/job.ts";

const FAULTS = "test/ranks/faults";

describe_backends((backend, route) => {
  const on = (words, options) => run(`--backend ${backend} ${words}`, options);

  test("peers die in six ways, and the survivors go on", async () => {
    const { code, stdout, stderr } = await on(`-n 8 --keep-going ${FAULTS}/deaths.ts`);
    expect(stderr.trim().split("\n").sort()).toEqual([
      ...[2, 3, 4, 5].map((rank) => `lci: rank ${rank} was killed by SIGKILL`),
      `lci: rank 6 was killed by ${RUNTIME === "bun" ? "SIGSEGV" : "SIGKILL"}`,
    ]);
    expect(stdout).toBe("finalised\nfinalised\n");
    // The job has the code of whichever rank died first.
    expect([137, 139]).toContain(code);
  });

  test("Workers throw and are terminated", async () => {
    await expect_cases(
      `--backend ${backend} ${FAULTS}/workers.ts ${route} ${backend === "shm" ? 15 : 3}`,
    );
  });

  test("floods are held back, arrive in order and starve nobody", async () => {
    const count = backend === "shm" && RUNTIME === "bun" ? 2_000_000 : 60_000;
    await expect_cases(`--backend ${backend} -n 3 ${FAULTS}/floods.ts ${count}`, { finalised: 3 });
  });

  test("messages that make no sense do no harm", async () => {
    // Some of them are never received, which finalisation would warn of.
    const env = { LCI_LOG_LEVEL: "error" };
    expect_clean_end(
      await on(`-n 2 ${FAULTS}/nonsense.ts ${backend === "shm" ? 30_000 : 3000}`, { env }),
    );
  });

  test("a thread's messages reach the thread of its own epoch", async () => {
    const env = { LCI_LOG_LEVEL: "error" };
    expect_clean_end(
      await on(`-t 2 ${FAULTS}/epochs.ts ${backend === "shm" ? 40 : 3}`, { env }),
      2,
    );
  });

  test("a random program agrees with its model, shared and coalesced", async () => {
    const env = { LCI_ATTR_SHARED: "1", LCI_ATTR_COALESCE: "1" };
    const seed = Object.keys(ROUTES).indexOf(backend);
    expect_clean_end(await on(`-n 2 -t 2 ${FAULTS}/random_program.ts ${seed} 12`, { env }), 4);
  });

  if (backend === "ofi:tcp")
    test("point-to-point in the modes that RDMA providers demand", () =>
      expect_cases(`-n 2 --backend ${backend} test/ranks/point_to_point.ts ${route}`, {
        env: { LCI_OFI_STRICT: "1" },
      }));

  test("threads with unequal pools share a device", async () => {
    expect_clean_end(await on(`-t 2 ${FAULTS}/unequal_pools.ts`), 2);
  });

  test("cycles of devices and regions leave nothing behind", async () => {
    expect_clean_end(await on(`${FAULTS}/cycles.ts ${backend === "shm" ? 1000 : 40}`));
  });
});
