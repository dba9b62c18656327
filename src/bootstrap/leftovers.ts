import { existsSync, readdirSync, rmSync } from "node:fs";

/** libfabric leaves a file for each endpoint that was not closed. */
export function remove_leftovers(job: string): void {
  for (const name of existsSync("/dev/shm") ? readdirSync("/dev/shm") : []) {
    if (name.startsWith(`lci-${job}-`)) rmSync(`/dev/shm/${name}`, { force: true });
  }
}
