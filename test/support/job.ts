import { spawnSync } from "node:child_process";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** Runs a program to its end. `env` adds to this process's variables. */
export function execute([program, ...args], { cwd = ROOT, env = {} } = {}) {
  const result = spawnSync(program, args.map(String), {
    cwd,
    env: { ...process.env, ...env },
    encoding: "utf8",
    timeout: 150_000,
  });
  return { code: result.status, stdout: result.stdout, stderr: result.stderr };
}

export function lci_with(env, ...args) {
  return execute([process.execPath, "src/cli/main.ts", ...args], { env });
}

export function lci(...args) {
  return lci_with({}, ...args);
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
