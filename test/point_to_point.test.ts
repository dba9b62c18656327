import { describe, test, vi } from "vitest";
import { lacks, lci } from "./support/job.ts";
import { expect_clean_end, ROUTES } from "./support/spawn.ts";

for (const [backend, route] of Object.entries(ROUTES)) {
  describe.skipIf(lacks(backend))(backend, () => {
    test.each([1, 2, 5])("point-to-point on %i ranks", (ranks) => {
      expect_clean_end(
        lci("run", "-n", ranks, "--backend", backend, "test/ranks/point_to_point.ts", route),
      );
    });

    test("tight queues, and a runtime without default resources", () => {
      expect_clean_end(lci("run", "--backend", backend, "test/ranks/options.ts"));
    });

    test("a message of 2^31+1 bytes", () => {
      expect_clean_end(lci("run", "-n", 2, "--backend", backend, "test/ranks/huge.ts"), 2);
    });

    test("three threads on each of two ranks reach each other", () => {
      expect_clean_end(
        lci("run", "-n", 2, "-t", 3, "--backend", backend, "test/ranks/threads.ts"),
        6,
      );
    });
  });
}

test("buffers stay alive and in place for 200,000 rounds", () => {
  expect_clean_end(lci("run", "test/ranks/moving_buffers.ts"));
});

test("builders that are kept give true statuses, in matching order", () => {
  expect_clean_end(lci("run", "test/ranks/kept_builders.ts"));
});

test("a job can finalise and start again", () => {
  expect_clean_end(lci("run", "-n", 2, "test/ranks/restarts.ts"), 2);
});

test.skipIf(lacks("ofi"))("point-to-point in the modes that RDMA providers demand", () => {
  vi.stubEnv("LCI_OFI_STRICT", "1");
  const result = lci(
    "run",
    "-n",
    2,
    "--backend",
    "ofi:tcp",
    "test/ranks/point_to_point.ts",
    "ofi:tcp",
  );
  vi.unstubAllEnvs();
  expect_clean_end(result);
});
