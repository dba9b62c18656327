// Finds out from the launcher who this rank is and where the job directory listens. Rank 0 starts it.

import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { closeSync } from "node:fs";
import { isIP } from "node:net";
import { constants, networkInterfaces } from "node:os";
import { native } from "../../ffi/base.ts";
import { BUNDLE, script_arguments } from "../../ffi/root.ts";
import { to_c_string } from "../../ffi/text.ts";
import { pause, time_left } from "./channel.ts";
import { clock_ms } from "./clock.ts";
import { bootstrap_error, did_not_join, errno_name, name_ranks } from "./errors.ts";
import type { Exchange } from "./exchange.ts";
import type { ServerSettings } from "./formation.ts";
import { namespace_id } from "./host.ts";
import type { ForeignLaunch } from "./launch.ts";
import { list, parse, record, text, whole } from "./lines.ts";
import { open_pmi } from "./pmi.ts";
import { open_pmix } from "./pmix.ts";
import { MOST_RANKS } from "./protocol.ts";
import { bootstrap_timeout_ms, host_timeout_ms, variable, whole_variable } from "./settings.ts";

export interface Contact {
  rank: number;
  rank_n: number;
  /** Names or addresses of the directory's host, to be tried in turn. */
  hosts: string[];
  port: number;
  secret: string;
  /** This is rank 0, and something else listens on its port. */
  is_port_taken?: boolean;
}

const MOST_ADDRESSES = 8;
const ABSENCE_CHECK_MS = 5000;
const EXIT_DELAY_MS = 1000;
const is_server_address = record({ hosts: list(text(64)), port: whole(65535), secret: text(64) });

function listen(host: string, port: number): number {
  return native.socket_open(to_c_string(host), port, 1, 0);
}

function listen_everywhere(port: number): number {
  const fd = listen("::", port);
  return fd >= 0 || fd === -constants.errno.EADDRINUSE ? fd : listen("0.0.0.0", port);
}

/**
 * The directory is a process of its own, so that it answers while rank 0 computes or is stopped,
 * and serves the survivors if rank 0 dies. It ends with the last rank.
 */
function start_directory(listener: number, rank_n: number, secret: string): void {
  if (listener < 0)
    throw bootstrap_error(`rank 0 cannot listen for the others: ${errno_name(listener)}`);
  const settings: ServerSettings = { rank_n, secret, timeout_ms: bootstrap_timeout_ms() };
  // What the user has the runtime preload or open is meant for ranks.
  const { NODE_OPTIONS, BUN_OPTIONS, BUN_INSPECT, ...env } = process.env;
  spawn(process.execPath, script_arguments("src/bootstrap/directory_server_entry"), {
    // In a bundle, the modules that come before the library run there too.
    cwd: BUNDLE ? undefined : "/",
    detached: true,
    env: { ...env, LCI_DIRECTORY_SERVER: JSON.stringify({ ...settings, parent: process.pid }) },
    stdio: ["ignore", "ignore", "ignore", listener],
  })
    // The ranks report that it does not answer.
    .on("error", () => {})
    .unref();
  closeSync(listener);
}

function is_loopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}

function discover_by_variables(): Contact {
  const rank_n = whole_variable("WORLD_SIZE", [1, MOST_RANKS]);
  const rank = whole_variable("RANK", [0, rank_n - 1]);
  const own_or_common = (name: string) =>
    variable(`LCI_${name}`) || !variable(name) ? `LCI_${name}` : name;
  const address_variable = own_or_common("MASTER_ADDR");
  const host = variable(address_variable)?.replace(/^\[(.*)\]$/, "$1") ?? "";
  if (!isIP(host) && !/^[\w.-]{1,253}$/.test(host)) {
    const found = host ? JSON.stringify(host.slice(0, 80)) : "not set";
    const remedy = "it must be the name or address of rank 0's host, without a port";
    throw bootstrap_error(
      `WORLD_SIZE is ${rank_n}, but ${address_variable} is ${found}; ${remedy}`,
    );
  }
  const port = whole_variable(own_or_common("MASTER_PORT"), [1, 65535]);
  const secret = variable("LCI_JOB_SECRET") ?? "";
  if (!secret && !is_loopback(host)) {
    const remedy = "give all ranks the same, such as the output of `openssl rand -hex 16`";
    throw bootstrap_error(`LCI_JOB_SECRET is needed, since ${host} is not loopback; ${remedy}`);
  }
  const contact = { rank, rank_n, hosts: [host], port, secret };
  if (rank !== 0) return contact;
  // A name may mean another address here than elsewhere, and a service's address is no host's own.
  const { EADDRINUSE, EADDRNOTAVAIL } = constants.errno;
  let listener = isIP(host) || is_loopback(host) ? listen(host, port) : -EADDRNOTAVAIL;
  if (listener === -EADDRNOTAVAIL && !is_loopback(host)) {
    listener = listen_everywhere(port);
    // Such a name may not lead back here from inside.
    contact.hosts.push("127.0.0.1");
  }
  if (listener === -EADDRINUSE) return { ...contact, is_port_taken: true };
  start_directory(listener, rank_n, secret);
  return contact;
}

function own_addresses(device_name: string): string[] {
  const interfaces = networkInterfaces();
  const chosen = interfaces[device_name] ?? Object.values(interfaces).flat();
  return chosen
    .flatMap((each) => (each && !each.internal && !each.scopeid ? [each.address] : []))
    .sort((a, b) => isIP(a) - isIP(b))
    .slice(0, MOST_ADDRESSES);
}

function open_server(exchange: Exchange, device_name: string): object {
  const network = namespace_id("net");
  let is_local = true;
  for (let rank = 1; is_local && rank < exchange.rank_n; rank++)
    is_local = exchange.get(rank, "lci-network") === network;
  const hosts = is_local ? [`@lci-${randomBytes(12).toString("hex")}`] : own_addresses(device_name);
  if (hosts.length === 0)
    throw bootstrap_error("the job spans several hosts, but rank 0's has no network address");
  const listener = hosts.length === 1 ? listen(hosts[0], 0) : listen_everywhere(0);
  const server = {
    hosts,
    port: native.socket_port(listener),
    secret: randomBytes(16).toString("hex"),
  };
  start_directory(listener, exchange.rank_n, server.secret);
  return server;
}

function discover_by_exchange(exchange: Exchange, device_name: string): Contact {
  const { rank, rank_n } = exchange;
  const timeout_ms = bootstrap_timeout_ms();
  function fence(): void {
    const outcome = exchange.fence(clock_ms() + timeout_ms);
    if (outcome === "ok") return;
    const deadline = clock_ms() + ABSENCE_CHECK_MS;
    const absent = [];
    let other = 0;
    for (; other < rank_n && time_left(deadline) > 0; other++)
      if (other !== rank && !exchange.has_started(other)) absent.push(other);
    // The first rank to exit has the launcher kill the others, perhaps before they can say why.
    pause(EXIT_DELAY_MS);
    const unchecked = other < rank_n ? ` (ranks from ${other} on were not checked)` : "";
    if (outcome === "timeout") throw bootstrap_error(did_not_join(absent, timeout_ms) + unchecked);
    const who = absent.length > 0 ? `, and ${name_ranks(absent)} had not joined${unchecked}` : "";
    const remedy =
      "see that the launcher still runs, and that no rank ends before g_runtime_init()";
    throw bootstrap_error(`the launcher's barrier failed (${outcome.failure})${who}; ${remedy}`);
  }
  exchange.put("lci-network", namespace_id("net"));
  fence();
  const own = rank === 0 ? JSON.stringify(open_server(exchange, device_name)) : undefined;
  if (own) exchange.put("lci-server", Buffer.from(own).toString("base64url"));
  fence();
  const told = own ?? Buffer.from(exchange.get(0, "lci-server") ?? "", "base64url").toString();
  const server = parse(told, is_server_address);
  if (!server?.hosts.length)
    throw bootstrap_error(`the launcher did not tell rank ${rank} where rank 0 is`);
  // From here on the launcher sees a plain process, and does not take its death for an MPI abort.
  exchange.close();
  return { ...server, rank, rank_n };
}

export function discover({ protocol, evidence }: ForeignLaunch, device_name: string): Contact {
  // A mistake in it must show here, since the directory's process has no standard error.
  host_timeout_ms();
  if (protocol === "variables") return discover_by_variables();
  if (protocol === "none") {
    throw bootstrap_error(
      `${evidence} says that this is one of several ranks, but the launcher offers no way to find ` +
        "the others; use `lci run`, mpirun, mpiexec, `srun --mpi=pmix` or `srun --mpi=pmi2`, or " +
        "set RANK, WORLD_SIZE, LCI_MASTER_ADDR and LCI_MASTER_PORT",
    );
  }
  const exchange = protocol === "pmix" ? open_pmix() : open_pmi(bootstrap_timeout_ms());
  native.process_watch_parent();
  return discover_by_exchange(exchange, device_name);
}

if (BUNDLE && process.env.LCI_DIRECTORY_SERVER) {
  try {
    require("./directory_server_entry.ts");
  } finally {
    process.exit();
  }
}
