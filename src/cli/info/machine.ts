// What a machine or a container may deny a job.
import { accessSync, constants, statfsSync } from "node:fs";
import { cpus } from "node:os";
import { getSystemErrorName } from "node:util";
import { load_base, native } from "../../../ffi/base.ts";
import { usable_cores } from "../../bootstrap/cores.ts";
import { text_of } from "../../bootstrap/host.ts";
import { cards_in, RDMA_DEVICES, shim_fault } from "./backends.ts";

interface Verdict {
  found: string;
  /** Present only where something is amiss. */
  remedy?: string;
}

export type CheckReport = Verdict & { check: string; ok: boolean };

const MIB = 2 ** 20;
/** libfabric takes 16 MiB for each endpoint, so this lets 16 of them run. */
const ENOUGH_SHM = 256 * MIB;
const ENOUGH_FILES = 4096;

function verdict(found: string, is_fine: boolean, remedy: string): Verdict {
  return is_fine ? { found } : { found, remedy };
}

function soft_limit(name: string): number {
  const [, limit] =
    new RegExp(`^Max ${name} +(\\d+)`, "m").exec(text_of("/proc/self/limits") ?? "") ?? [];
  return limit === undefined ? Infinity : Number(limit);
}

function shared_memory(): Verdict {
  const remedy =
    "UCX and libfabric keep their segments there: free some, or start the container with --shm-size=1g";
  try {
    accessSync("/dev/shm", constants.W_OK);
  } catch {
    return { found: "missing or read-only", remedy };
  }
  const { bavail, bsize } = statfsSync("/dev/shm");
  const free = bavail * bsize;
  return verdict(`${Math.floor(free / MIB)} MiB free`, free >= ENOUGH_SHM, remedy);
}

function single_copy(): Verdict {
  if (shim_fault("base") !== undefined)
    return { found: "unknown", remedy: "mend the base shim first; see the backend shm" };
  load_base();
  const errno = native.process_may_read();
  if (errno === 0) return { found: "allowed" };
  const step =
    Number(text_of("/proc/sys/kernel/yama/ptrace_scope")) > 1
      ? "set the sysctl kernel.yama.ptrace_scope to 1"
      : "start the container with --cap-add SYS_PTRACE";
  return {
    found: `forbidden (process_vm_readv: ${getSystemErrorName(-errno)})`,
    remedy: `large messages are copied twice: ${step}, or send from alloc_memory`,
  };
}

function cores(): Verdict {
  const allowed = usable_cores();
  return verdict(
    `${allowed} of ${cpus().length} allowed`,
    allowed >= 2,
    "ranks will take turns: ask for a core for each thread (--cpus in Docker, --bind-to none in mpirun)",
  );
}

function open_files(): Verdict {
  const limit = soft_limit("open files");
  return verdict(String(limit), limit >= ENOUGH_FILES, "large jobs need more: raise `ulimit -n`");
}

function locked_memory(): Verdict {
  const limit = soft_limit("locked memory");
  return verdict(
    limit === Infinity ? "unlimited" : `${Math.floor(limit / 1024)} KiB`,
    limit === Infinity || cards_in(RDMA_DEVICES).length === 0,
    "RDMA pins what it registers: set `ulimit -l unlimited`",
  );
}

const CHECKS = {
  "/dev/shm": shared_memory,
  "single copy": single_copy,
  cores,
  "open files": open_files,
  "locked memory": locked_memory,
};

export function check_reports(): CheckReport[] {
  return Object.entries(CHECKS).map(([check, run]) => {
    const { found, remedy } = run();
    return { check, ok: remedy === undefined, found, remedy };
  });
}
