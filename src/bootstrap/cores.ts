// How many cores this process may use.
import { availableParallelism } from "node:os";
import { dirname, join, relative } from "node:path";
import { text_of } from "./host.ts";

export const MOST_THREADS = 1024;

/** In cores, for one control group of version 2 or 1. */
function quota_in(folder: string): number {
  const read = (name: string) => text_of(join(folder, name));
  const limit = read("cpu.max") ?? `${read("cpu.cfs_quota_us")} ${read("cpu.cfs_period_us")}`;
  const [quota, period] = limit.split(/\s+/).map(Number);
  return quota > 0 && period > 0 ? quota / period : Infinity;
}

/** The least quota of a process's control groups and their parents, from its folder in /proc. */
export function cpu_quota(proc = "/proc/self"): number {
  const groups = (text_of(`${proc}/cgroup`) ?? "").matchAll(/^\d+:([^:]*):(.*)$/gm);
  const mounts = (text_of(`${proc}/mountinfo`) ?? "").split("\n").map((line) => line.split(" "));
  let least = Infinity;
  for (const [, controllers, path] of groups) {
    const has_cpu = (list = "") => list.split(",").includes("cpu");
    const mount = mounts.find((fields) =>
      controllers === ""
        ? fields.at(-3) === "cgroup2"
        : fields.at(-3) === "cgroup" && has_cpu(controllers) && has_cpu(fields.at(-1)),
    );
    if (mount === undefined) continue;
    // A container may see only its own part of the tree.
    const [, , , root, top] = mount.map((field) => field.replaceAll("\\040", " "));
    const below = relative(root, path);
    let folder = below.startsWith("..") ? top : join(top, below);
    for (; folder.length > top.length; folder = dirname(folder))
      least = Math.min(least, quota_in(folder));
    least = Math.min(least, quota_in(top));
  }
  return least;
}

/** It may be a fraction. */
export function usable_cores(): number {
  return Math.min(availableParallelism(), cpu_quota());
}

/** The threads for each of `rank_n` ranks that share this process's cores. */
export function threads_to_fill(rank_n: number): number {
  return Math.min(Math.max(Math.floor(usable_cores() / rank_n), 1), MOST_THREADS);
}
