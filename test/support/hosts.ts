// Jobs across test hosts: network, IPC, mount, host-name and process namespaces on a private switch.
// Host k has the interface `lan` with the address 10.77.0.(k + 1).
import { spawnSync } from "node:child_process";
import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const ISOLATION = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
export const HOSTS_SCRIPT = fileURLToPath(new URL("./hosts.sh", import.meta.url));

/** Runs a command with a network and processes of its own, all of which end with it. */
export function isolated(command, env = {}) {
  const { UCX_NET_DEVICES, FI_TCP_IFACE, ...inherited } = process.env;
  const result = spawnSync("unshare", [...ISOLATION, ...command.map(String)], {
    cwd: ROOT,
    env: { ...inherited, ...env },
    encoding: "utf8",
    timeout: 110_000,
    killSignal: "SIGKILL",
  });
  return { code: result.status, stdout: result.stdout, stderr: result.stderr };
}

/**
 * Ranks fill the hosts in order, and meet by the container variables. When one fails the others
 * run on, and `code` is that of the lowest rank that failed.
 */
export function on_hosts({ hosts, ranks_per_host, threads, backend, env }, script, ...args) {
  const rank = [process.execPath, script, ...args];
  return isolated(["bash", HOSTS_SCRIPT, "ranks", hosts, ranks_per_host, ...rank], {
    LCI_MASTER_ADDR: "10.77.0.1",
    LCI_MASTER_PORT: "7000",
    LCI_JOB_SECRET: randomUUID(),
    LCI_THREADS: String(threads ?? 1),
    ...(backend && { LCI_ATTR_BACKEND: backend }),
    ...env,
  });
}

/** Tests across hosts are skipped by name where namespaces cannot be made, except in CI. */
export function lacks_hosts() {
  return !process.env.CI && isolated(["bash", HOSTS_SCRIPT, "switch", 1, "true"]).code !== 0;
}
