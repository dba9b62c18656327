import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";
import { ROUTES } from "./test/support/backends.ts";

const ALL = Object.keys(ROUTES);
const SHM = ["shm"];
const NETWORKS = ALL.filter((backend) => backend !== "shm");

/** By `--mode`, the folders that run, and the backends that `describe_backends` gives in each. */
const MODES: Record<string, Record<string, string[]>> = {
  quick: { "test/unit": SHM, "test/core": SHM },
  main: { "test/unit": ALL, "test/core": ALL, test: ALL, "test/matrix": SHM },
  full: { "test/matrix": NETWORKS, "test/full": ALL, "test/rdma": ALL },
  rdma: { "test/rdma": ALL },
  // The two halves of `npm run coverage`.
  ranks_on_node: {
    "test/core": ["shm", "ucx:tcp", "ofi:tcp"],
    "test/matrix": SHM,
    "test/tracing.test.ts": SHM,
    "test/waits.test.ts": SHM,
  },
  units_on_node: { "test/unit": SHM },
};
/** With no mode, a file runs whole. */
const EVERYTHING = { ...MODES.main, ...MODES.full, "test/matrix": ALL };

/** Node loads the sources as it does in a rank, so that the counts of both add up. */
const AS_A_RANK = {
  execArgv: ["--import", new URL("node/register.js", import.meta.url).href],
  experimental: { viteModuleRunner: false, nodeLoader: false },
  setupFiles: ["test/support/count_on_node.ts"],
  // It replaces the clock, which a module that Node has loaded does not allow.
  exclude: ["test/unit/core/deadlines.test.ts"],
};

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

function files_of(folder: string): string {
  if (folder.endsWith(".ts")) return folder;
  return folder === "test" ? "test/*.test.ts" : `${folder}/**/*.test.ts`;
}

export default defineConfig(({ mode }) => ({
  test: {
    globalSetup: mode === "units_on_node" ? [] : "test/support/build_shims.ts",
    // Jobs want cores of their own, but a second file fills the time in which one starts or waits.
    maxWorkers: Math.max(2, availableParallelism() >> 2),
    projects: Object.entries(MODES[mode] ?? EVERYTHING).map(([folder, backends]) => ({
      test: {
        name: folder.replace("test/", ""),
        include: [files_of(folder)],
        setupFiles: folder === "test/unit" ? ["test/support/watchdog.ts"] : [],
        // The guest takes every core, so it runs last and alone.
        sequence: { groupOrder: Number(folder === "test/rdma") },
        env: {
          LCI_TEST_BACKENDS: backends.join(),
          LCI_TEST_TIER: mode === "ranks_on_node" ? "main" : mode,
          LCI_TEST_DEFAULT_RUNTIME: mode === "ranks_on_node" ? "node" : "bun",
        },
        // Every job has a shorter limit of its own, and a test may start several.
        testTimeout: 600_000,
        hookTimeout: 600_000,
        ...(mode === "units_on_node" && AS_A_RANK),
      },
    })),
  },
}));
