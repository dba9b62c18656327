import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

export function lci(...args) {
  const result = spawnSync(process.execPath, ["src/cli/main.ts", ...args.map(String)], {
    cwd: ROOT,
    env: process.env,
    encoding: "utf8",
    timeout: 150_000,
  });
  return { code: result.status, stdout: result.stdout, stderr: result.stderr };
}

/** A backend's tests are skipped by name where its library is missing, except in CI. */
export function lacks(backend) {
  const library = { ucx: "ucx", ofi: "libfabric" }[backend.split(":")[0]];
  return (
    library !== undefined &&
    !process.env.CI &&
    spawnSync("pkg-config", ["--exists", library]).status !== 0
  );
}
