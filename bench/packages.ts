// The Debian packages that each suite's baselines need, and how to tell that one is there.
import { spawnSync } from "node:child_process";

const PROBES: Record<string, string[]> = {
  gcc: ["cc", "--version"],
  "openmpi-bin": ["mpirun.openmpi", "--version"],
  "libopenmpi-dev": ["pkg-config", "--exists", "ompi-c"],
  "python3-mpi4py": ["/usr/bin/python3", "-c", "import mpi4py"],
  mpich: ["mpiexec.mpich", "--version"],
  "libucx-dev": ["pkg-config", "--exists", "ucx"],
  "libfabric-dev": ["pkg-config", "--exists", "libfabric"],
  "libstarpu-dev": ["pkg-config", "--exists", "starpu-1.3"],
  "pkg-config": ["pkg-config", "--version"],
};

const OPEN_MPI = ["pkg-config", "openmpi-bin", "libopenmpi-dev"];
const UCX = ["pkg-config", "libucx-dev"];
const NETWORKS = [...UCX, "libfabric-dev"];

const NEEDS: Record<string, string[]> = {
  latency: [...OPEN_MPI, "python3-mpi4py"],
  mailbox: UCX,
  networks: NETWORKS,
  path: UCX,
  patterns: OPEN_MPI,
  rate: [...OPEN_MPI, ...NETWORKS, "python3-mpi4py"],
  scale: ["mpich"],
  shmem: UCX,
  sizes: OPEN_MPI,
  stream: UCX,
  tasks: [...OPEN_MPI, "libstarpu-dev"],
  waiting: NETWORKS,
};

export function missing_packages(suites: string[]): string[] {
  const needed = new Set(["gcc", ...suites.flatMap((suite) => NEEDS[suite] ?? [])]);
  return [...needed].filter(
    (name) => spawnSync(PROBES[name][0], PROBES[name].slice(1)).status !== 0,
  );
}
