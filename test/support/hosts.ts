// Jobs across test hosts: network, IPC, mount, host-name and process namespaces on a private switch.
// Host k has the interface `lan` with the address 10.77.0.(k + 1).
import { execFile, spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const ISOLATION = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
export const HOSTS_SCRIPT = fileURLToPath(new URL("./hosts.sh", import.meta.url));

function options_with(env) {
  const { UCX_NET_DEVICES, FI_TCP_IFACE, ...inherited } = process.env;
  const limits = { timeout: 170_000, killSignal: "SIGKILL" };
  return { cwd: ROOT, env: { ...inherited, ...env }, encoding: "utf8", ...limits };
}

function isolated_sync(command, env) {
  const result = spawnSync("unshare", [...ISOLATION, ...command.map(String)], options_with(env));
  return { code: result.status, stdout: result.stdout, stderr: result.stderr };
}

/** Runs a command with a network and processes of its own, all of which end with it. */
export function isolated(command, env = {}) {
  return new Promise((resolve) =>
    execFile(
      "unshare",
      [...ISOLATION, ...command.map(String)],
      options_with(env),
      (error, stdout, stderr) => resolve({ code: error ? error.code : 0, stdout, stderr }),
    ),
  );
}

function job_of({ hosts, ranks_per_host, threads, backend, env }, ...script) {
  return [
    ["bash", HOSTS_SCRIPT, "ranks", hosts, ranks_per_host, process.execPath, ...script],
    {
      LCI_MASTER_ADDR: "10.77.0.1",
      LCI_MASTER_PORT: "7000",
      LCI_JOB_SECRET: randomUUID(),
      LCI_THREADS: String(threads ?? 1),
      ...(backend && { LCI_ATTR_BACKEND: backend }),
      ...env,
    },
  ];
}

/**
 * Ranks fill the hosts in order, and meet by the container variables. When one fails the others
 * run on, and `code` is that of the lowest rank that failed.
 */
export function on_hosts(shape, script, ...args) {
  return isolated_sync(...job_of(shape, script, ...args));
}

/** As `on_hosts`, for tests that run side by side. */
export function start_on_hosts(shape, script, ...args) {
  return isolated(...job_of(shape, script, ...args));
}

/** Tests across hosts are skipped by name where namespaces cannot be made, except in CI. */
export function lacks_hosts() {
  return !process.env.CI && isolated_sync(["bash", HOSTS_SCRIPT, "switch", 1, "true"]).code !== 0;
}
