import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { ROUTES } from "./test/support/backends.ts";

const ALL = Object.keys(ROUTES);
const SHM = ["shm"];
const NETWORKS = ALL.filter((backend) => backend !== "shm");

/** By tier, the folders that it runs, and the backends that `describe_backends` gives in each. */
const TIERS: Record<string, Record<string, string[]>> = {
  quick: { "test/unit": SHM, "test/core": SHM },
  main: { "test/unit": ALL, "test/core": ALL, test: ALL, "test/matrix": SHM },
  full: { "test/matrix": NETWORKS, "test/full": ALL },
};
/** Without `--mode TIER`, a file runs whole. */
const EVERYTHING = Object.fromEntries(
  Object.values(TIERS).flatMap((tier) => Object.keys(tier).map((folder) => [folder, ALL])),
);

// The caller's own settings, or those of a job around the tests, must not reach the tests' jobs.
const FOREIGN =
  /^(LCI_(?!TEST_)|UCX_|FI_|OMPI_|PMIX?_|SLURM_|(RANK|WORLD_SIZE|MASTER_ADDR|MASTER_PORT)$)/;
for (const name of Object.keys(process.env)) if (FOREIGN.test(name)) delete process.env[name];
Object.assign(process.env, {
  UCX_NET_DEVICES: "lo",
  FI_TCP_IFACE: "lo",
  BUN_ENABLE_CRASH_REPORTING: "0",
  LCI_ASSERT: "1",
  XDG_CACHE_HOME: fileURLToPath(new URL("build/cache", import.meta.url)),
});

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: "test/support/build_shims.ts",
    // Jobs want cores of their own, but a second file fills the time in which one starts or waits.
    maxWorkers: Math.max(2, availableParallelism() >> 2),
    projects: Object.entries(TIERS[mode] ?? EVERYTHING).map(([folder, backends]) => ({
      test: {
        name: folder.replace("test/", ""),
        include: [`${folder}/${folder === "test" ? "" : "**/"}*.test.ts`],
        setupFiles: folder === "test/unit" ? ["test/support/watchdog.ts"] : [],
        env: { LCI_TEST_BACKENDS: backends.join(), LCI_TEST_TIER: mode },
        // Every job has a shorter limit of its own, and a test may start several.
        testTimeout: 600_000,
        hookTimeout: 600_000,
      },
    })),
  },
}));
