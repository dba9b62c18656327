// Jobs across test hosts: network, IPC, mount, host-name and process namespaces on a private switch.
// Host k has the interface `lan` with the address 10.77.0.(k + 1).
import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { lacks_by } from "./backends.ts";
import { execute, expect_cases_of, run } from "./job.ts";

const ISOLATION = ["--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"];
export const HOSTS_SCRIPT = fileURLToPath(new URL("./hosts.sh", import.meta.url));

/** Runs a command with a network and processes of its own, all of which end with it. */
export function isolated(command, env = {}) {
  const any_interface = { UCX_NET_DEVICES: undefined, FI_TCP_IFACE: undefined };
  return execute(["unshare", ...ISOLATION, ...command], { env: { ...any_interface, ...env } });
}

/**
 * Ranks fill the hosts in order, and meet by the container variables. When one fails the others
 * run on, and `code` is that of the lowest rank that failed.
 */
export function on_hosts({ hosts, ranks_per_host, threads, backend, env }, ...script) {
  return isolated(
    ["bash", HOSTS_SCRIPT, "ranks", hosts, ranks_per_host, process.execPath, ...script],
    {
      LCI_MASTER_ADDR: "10.77.0.1",
      LCI_MASTER_PORT: "7000",
      LCI_JOB_SECRET: randomUUID(),
      LCI_THREADS: String(threads ?? 1),
      ...(backend && { LCI_ATTR_BACKEND: backend }),
      ...env,
    },
  );
}

export function expect_cases_on_hosts(shape, ...script) {
  const start = (selection) =>
    on_hosts({ ...shape, env: { ...shape.env, ...selection } }, ...script);
  return expect_cases_of(start);
}

export function lacks_hosts() {
  return lacks_by("unshare", ...ISOLATION, "bash", HOSTS_SCRIPT, "switch", "1", "true");
}

/** A job of `run` where there is no network but loopback. */
export function on_loopback(words) {
  const wrapper = ["unshare", ...ISOLATION, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"];
  return run(words, { wrapper });
}
