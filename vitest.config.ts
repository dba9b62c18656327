import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    // Each test starts ranks that want cores of their own.
    fileParallelism: false,
    testTimeout: 180_000,
    hookTimeout: 180_000,
    env: { UCX_NET_DEVICES: "lo", FI_TCP_IFACE: "lo", BUN_ENABLE_CRASH_REPORTING: "0" },
  },
});
