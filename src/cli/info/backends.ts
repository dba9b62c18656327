// Which backends work here. Each is tried in a job of its own, so a crash or a hang is an answer too.
import { execFile } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";
import { type Shim, shim_path } from "../../../ffi/build.ts";
import { package_path } from "../../../ffi/root.ts";

export interface BackendReport {
  backend: string;
  works: boolean;
  /** What `get_route` gave. */
  route?: string;
  reason?: string;
}

const PROBE = fileURLToPath(new URL(`./probe${extname(import.meta.url)}`, import.meta.url));
const PROBE_SECONDS = 60;
const SOFTWARE = ["shm", "ucx", "ucx:tcp", "ofi:shm", "ofi:tcp"];
export const RDMA_DEVICES = "/sys/class/infiniband";
/** Each with the folder that lists the cards it needs. */
const HARDWARE: Record<string, string> = {
  "ucx:rc": RDMA_DEVICES,
  "ofi:verbs": RDMA_DEVICES,
  "ofi:efa": RDMA_DEVICES,
  "ofi:psm3": RDMA_DEVICES,
  "ofi:opx": RDMA_DEVICES,
  "ofi:cxi": "/sys/class/cxi",
};

export function cards_in(folder: string): string[] {
  return existsSync(folder) ? readdirSync(folder).sort() : [];
}

/** By shim, so that a failed build is not tried again for each provider. */
const shim_faults = new Map<Shim, string | undefined>();

export function shim_fault(shim: Shim): string | undefined {
  try {
    if (!shim_faults.has(shim)) shim_path(shim);
  } catch (error) {
    shim_faults.set(shim, (error as Error).message);
  }
  return shim_faults.get(shim);
}

function obstacle(backend: string): string | undefined {
  const folder = HARDWARE[backend];
  if (folder !== undefined && cards_in(folder).length === 0) return `no card is in ${folder}`;
  const [library] = backend.split(":");
  return shim_fault("base") ?? (library === "shm" ? undefined : shim_fault(library as Shim));
}

/** A bad attribute is reported as such, and must not make every backend look broken. */
function environment_for(backend: string): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !name.startsWith("LCI_ATTR_"));
  // On one host UCX keeps to loopback unless it is given a port.
  const port = backend === "ucx:rc" ? `${cards_in(RDMA_DEVICES)[0]}:1` : undefined;
  const device_name = process.env.LCI_ATTR_DEVICE_NAME ?? port;
  return {
    ...Object.fromEntries(kept),
    LCI_LOG_LEVEL: "error",
    LCI_ATTR_DEVICE_NAME: device_name,
  };
}

function try_backend(
  backend: string,
  variables: NodeJS.ProcessEnv = {},
): Promise<BackendReport> | BackendReport {
  const reason = obstacle(backend);
  if (reason !== undefined) return { backend, works: false, reason };
  const job = ["run", "-n", "2", "--backend", backend, "--timeout", String(PROBE_SECONDS), PROBE];
  const options = { env: { ...variables, ...environment_for(backend) } };
  return new Promise((resolve) => {
    execFile(process.execPath, [package_path("bin/lci.js"), ...job], options, (error, out, err) => {
      const answer = out.split("\n").find((line) => line.startsWith("{"));
      const { route, reason } = JSON.parse(answer ?? "{}");
      // A probe that crashed or hung has no answer, but the launcher's last line says so.
      const fallback = err.trim().split("\n").at(-1) || error?.message;
      if (error === null) resolve({ backend, works: true, route });
      else resolve({ backend, works: false, reason: reason ?? fallback });
    }).stdin?.end();
  });
}

export function backend_reports(): Promise<BackendReport[]> {
  return Promise.all(
    [...SOFTWARE, ...Object.keys(HARDWARE)].map((backend) => try_backend(backend)),
  );
}

/** The route that the backend of the attributes would take between hosts. `reports` are those of all. */
export async function report_between_hosts(
  reports: BackendReport[],
): Promise<BackendReport | undefined> {
  const chosen = process.env.LCI_ATTR_BACKEND?.trim() || "auto";
  if (chosen === "shm") return undefined;
  const working = reports.filter(({ works }) => works);
  const has_ucx = working.some(({ backend }) => backend.startsWith("ucx"));
  const backend = chosen !== "auto" ? chosen : has_ucx ? "ucx" : "ofi";
  // The probe's ranks share a host, where both libraries would keep to shared memory and loopback.
  const variables = {
    UCX_TLS: "^sm",
    ...(!process.env.LCI_ATTR_DEVICE_NAME && { UCX_NET_DEVICES: "all" }),
  };
  const hardware = working.find(
    (report) => report.backend.startsWith("ofi") && report.backend in HARDWARE,
  );
  const report =
    backend === "ofi"
      ? (hardware ?? (await try_backend("ofi:tcp")))
      : await try_backend(backend, variables);
  return { ...report, backend: chosen };
}
