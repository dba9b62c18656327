// The five routes, and what of the matrix this run covers.
import { spawnSync } from "node:child_process";

/** By backend, the route between two ranks of one host. */
export const ROUTES = {
  shm: "shm",
  ucx: "ucx:shm",
  "ucx:tcp": "ucx:tcp",
  "ofi:shm": "ofi:shm",
  "ofi:tcp": "ofi:tcp",
};

/** The backends that the tier gives to the running test file; see vitest.config.ts. */
export const BACKENDS = process.env.LCI_TEST_BACKENDS?.split(",") ?? Object.keys(ROUTES);

/** For test/matrix: the items of the running tier, or all if there is none. */
export function by_tier(items) {
  return items[process.env.LCI_TEST_TIER] ?? Object.values(items).flat();
}

const verdicts = new Map();

/** Whether a probe fails, so that tests must be skipped. CI skips nothing: there they fail. */
export function lacks_by(...probe) {
  if (process.env.CI) return false;
  const key = probe.join("\0");
  if (!verdicts.has(key)) verdicts.set(key, spawnSync(probe[0], probe.slice(1)).status !== 0);
  return verdicts.get(key);
}

export function lacks(backend) {
  const library = { ucx: "ucx", ofi: "libfabric" }[backend.split(":")[0]];
  return library !== undefined && lacks_by("pkg-config", "--exists", library);
}
