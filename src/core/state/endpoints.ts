// Opens the backends that a device's attributes ask for.
import { native } from "../../../ffi/base.ts";
import { shim_path } from "../../../ffi/build.ts";
import { LciError } from "../../../ffi/errors.ts";
import { from_c_string, to_c_string } from "../../../ffi/text.ts";
import type { Membership } from "../../bootstrap/membership.ts";
import { Limit } from "../base/abi.ts";
import type { Attributes } from "../base/attributes.ts";
import { invalid } from "../base/param.ts";

/** A device has an endpoint for peers on its host, one for the network, or both. */
export const Side = { shm: 0, net: 1 } as const;

export interface Endpoints {
  /** By side; 0 where there is none. */
  handles: [number, number];
  /** The network library, or "". */
  network: string;
  /** What the network's endpoint can do on its best links. */
  capabilities: number;
}

export type EndpointAttributes = Pick<
  Attributes,
  "backend" | "shm_enable" | "device_name" | "net_max_sends" | "net_max_recvs"
> & { coalesce: boolean };

const NETWORKS = ["ucx", "ofi"] as const;

export function incarnation_of(thread: number, epoch: number): number {
  return thread | (epoch << 16);
}

export function error_text(endpoint: number): string {
  const text = new Uint8Array(Limit.error);
  native.endpoint_error(endpoint, text);
  return from_c_string(text);
}

/** On Bun, and in any Worker, `process.env` is a copy that C does not see. */
function pass_on_variables(): void {
  for (const [name, value = ""] of Object.entries(process.env))
    if (/^(UCX|FI)_/.test(name)) native.library_variable(to_c_string(name), to_c_string(value));
}

/**
 * Ranks that share a network or a host name, but no memory, look like neighbours to the libraries,
 * which would then choose their own shared memory.
 */
function default_transport(
  job: Membership,
  library: string,
  attributes: EndpointAttributes,
): string {
  if (job.one_host) return "";
  if (library === "ofi") return job.one_network ? "tcp" : "";
  const is_for_others = attributes.backend === "auto" || job.one_network;
  return library === "ucx" && is_for_others && !process.env.UCX_TLS ? "^sm" : "";
}

function open(
  job: Membership,
  uid: number,
  backend: string,
  attributes: EndpointAttributes,
): number {
  const [library, transport = default_transport(job, library, attributes)] = backend.split(":");
  if (library !== "shm") pass_on_variables();
  const { device_name, net_max_sends, net_max_recvs, coalesce } = attributes;
  const error = new Uint8Array(Limit.error);
  const endpoint = native.endpoint_open(
    to_c_string(library === "shm" ? "" : shim_path(library as "ucx" | "ofi")),
    to_c_string(transport),
    to_c_string(device_name || (job.one_network ? "lo" : "")),
    to_c_string(job.job),
    Int32Array.of(
      job.rank,
      incarnation_of(job.thread, job.epoch),
      uid,
      net_max_sends,
      net_max_recvs,
      Number(coalesce),
    ),
    error,
  );
  if (endpoint !== 0) return endpoint;
  const cause = from_c_string(error);
  const remedy = /open files/.test(cause)
    ? "raise `ulimit -n`"
    : "`lci info` shows what works here";
  const message = `cannot open the backend "${backend}": ${cause}; ${remedy}`;
  throw new LciError("LCI_BACKEND", message, { cause: new Error(cause) });
}

function open_network(
  job: Membership,
  uid: number,
  attributes: EndpointAttributes,
): [number, string] {
  const { backend } = attributes;
  if (backend !== "auto") return [open(job, uid, backend, attributes), backend.split(":")[0]];
  const reasons = [];
  for (const network of NETWORKS) {
    try {
      return [open(job, uid, network, attributes), network];
    } catch (error) {
      reasons.push((error as Error).message);
    }
  }
  const problem = "this job needs UCX or libfabric to reach its ranks, and neither works";
  throw new LciError("LCI_BACKEND", `${problem}:\n${reasons.join("\n")}`);
}

export function wants_shm({
  backend,
  shm_enable,
}: Pick<Attributes, "backend" | "shm_enable">): boolean {
  return shm_enable ?? (backend === "auto" || backend === "shm");
}

export function open_endpoints(
  job: Membership,
  uid: number,
  attributes: EndpointAttributes,
): Endpoints {
  const { backend } = attributes;
  const with_shm = wants_shm(attributes);
  if (backend === "shm" && !with_shm) {
    throw invalid("alloc_device", 'the backend "shm" leaves no transport when shm_enable is false');
  }
  const with_network = backend === "auto" ? !job.one_host || !with_shm : backend !== "shm";
  const shm = with_shm ? open(job, uid, "shm", attributes) : 0;
  try {
    const [net, network] = with_network ? open_network(job, uid, attributes) : [0, ""];
    return { handles: [shm, net], network, capabilities: net && native.endpoint_capabilities(net) };
  } catch (error) {
    if (shm !== 0) native.endpoint_close(shm);
    throw error;
  }
}

function address_bytes(endpoint: number): string {
  if (endpoint === 0) return "";
  const bytes = Buffer.alloc(Limit.address);
  return bytes.toString("base64url", 0, native.endpoint_address(endpoint, bytes));
}

export function encode_address({ handles, network }: Endpoints): string {
  return [address_bytes(handles[Side.shm]), network, address_bytes(handles[Side.net])].join(".");
}

/** The side that reaches a device, and its address there. Undefined if the two share no transport. */
export function choose_side(
  own: Endpoints,
  address: string,
  same_host: boolean,
): [number, Uint8Array] | undefined {
  const [shm, network, net] = address.split(".");
  if (same_host && shm && own.handles[Side.shm] !== 0)
    return [Side.shm, Buffer.from(shm, "base64url")];
  if (net && network === own.network) return [Side.net, Buffer.from(net, "base64url")];
  return undefined;
}
