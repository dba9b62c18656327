// The device that each kind of interconnect uses.
import * as lci from "../index.ts";
import { has_code } from "../layer/errors.ts";
import { layer_id } from "../layer/ids.ts";
import { per_runtime } from "../layer/state.ts";

const TCP_BACKENDS = ["ucx:tcp", "ofi:tcp"] as const;

/** One that has built-in shared memory. */
export const memory_device = per_runtime((): lci.Device => {
  const usual = lci.get_default_device();
  if (usual.get_attr_shm_enable()) return usual;
  return lci.alloc_device_x().uid(layer_id("path", 0)).backend("shm").shm_enable(true)();
});

/** Whether other threads and processes of the host can map these bytes. */
export function is_shareable(bytes: Uint8Array): boolean {
  const region = lci.register_memory_x(bytes).device(memory_device())();
  const view = lci.map_rmr_x(lci.get_rmr(region)).device(memory_device())();
  lci.deregister_memory(region);
  if (view !== null) lci.free_memory(view);
  return view !== null;
}

/** The job's network backend if it names one, else TCP. */
export const socket_device = per_runtime((): lci.Device => {
  const usual = lci.get_default_device();
  if (!["auto", "shm"].includes(usual.get_attr_backend())) return usual;
  const allocate = lci.alloc_device_x().uid(layer_id("path", 1)).shm_enable(false);
  const reasons = [];
  for (const backend of TCP_BACKENDS) {
    try {
      return allocate.backend(backend)();
    } catch (error) {
      if (!has_code(error, "LCI_BACKEND")) throw error;
      reasons.push(error.message);
    }
  }
  const problem = "path_create: the socket interconnects need UCX or libfabric, and neither works";
  const remedy = "install one, or use InterProcessMemcpy";
  throw new lci.LciError("LCI_BACKEND", `${problem}; ${remedy}:\n${reasons.join("\n")}`);
});
