// What /proc tells of who is near: processes that share this one's memory, network or descent.
import { createHash } from "node:crypto";
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync } from "node:fs";

/** Much of /proc is closed to other users, and processes end while one looks. */
function attempt<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

export function text_of(path: string): string | undefined {
  return attempt(() => readFileSync(path, "utf8").trim());
}

export function digest(text: string): string {
  return createHash("sha256").update(text).digest("hex").slice(0, 24);
}

/** Equal for processes in the same namespace of the same running kernel. */
export function namespace_id(kind: "net" | "pid"): string {
  const boot = attempt(() => readFileSync("/proc/sys/kernel/random/boot_id", "utf8"));
  return digest(`${boot} ${attempt(() => readlinkSync(`/proc/self/ns/${kind}`))}`);
}

function is_memory_file(path: string, name_start: string): boolean {
  return attempt(() => readlinkSync(path))?.startsWith(`/memfd:${name_start}`) ?? false;
}

/** Opens another process's nameless file, just as the shared-memory backend would. */
export function can_reach({ pid, fd, name }: { pid: number; fd: number; name: string }): boolean {
  const path = `/proc/${pid}/fd/${fd}`;
  const opened = is_memory_file(path, name) ? attempt(() => openSync(path, "r+")) : undefined;
  if (opened !== undefined) closeSync(opened);
  return opened !== undefined;
}

function parent_of(pid: number): number {
  const status = attempt(() => readFileSync(`/proc/${pid}/status`, "utf8"));
  return Number(status?.match(/^PPid:\s*(\d+)/m)?.[1] ?? 0);
}

export function ancestor_holds(name_start: string): boolean {
  for (let pid = process.ppid; pid > 0; pid = parent_of(pid)) {
    const fds = attempt(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
    if (fds.some((fd) => is_memory_file(`/proc/${pid}/fd/${fd}`, name_start))) return true;
  }
  return false;
}

/** The `NAME=value` entries with which a process was started. */
export function environment_of(pid: number): string[] | undefined {
  return attempt(() => readFileSync(`/proc/${pid}/environ`, "utf8").split("\0"));
}
