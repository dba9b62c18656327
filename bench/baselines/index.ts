// Builds each baseline and says how to run it. Append `<test> <iterations> <size>...` to `argv`.
//
// A baseline prints one line for each size: `{"size", "mean_us", "median_us", "p99_us"}` (one way),
// or for `rate` `{"size", "per_second"}`, where an iteration is a window of
// 64 messages. Latencies are means of 10 rounds. A function throws if its baseline cannot be had.
import { spawnSync } from "node:child_process";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export interface Baseline {
  argv: string[];
  /** To be added to the environment. */
  env: Record<string, string>;
}

type Transport = "shm" | "tcp";

const HERE = fileURLToPath(new URL(".", import.meta.url));
const BUILD = join(HERE, "../../build/baselines");
const FLAGS = ["-O2", "-std=gnu11", "-D_GNU_SOURCE", "-Wall", "-Wextra"];
// Debian's mpi4py belongs to the system's Python.
const PYTHON = "/usr/bin/python3";

function run_or_explain(command: string, args: string[], packages: string): void {
  const result = spawnSync(command, args, { encoding: "utf8" });
  if (result.status !== 0) {
    throw new Error(`this baseline needs ${packages}: ${result.error?.message ?? result.stderr}`);
  }
}

function build(name: string, packages: string, libraries: string[], compiler = "cc"): string {
  const output = join(BUILD, name);
  mkdirSync(BUILD, { recursive: true });
  run_or_explain(
    compiler,
    [...FLAGS, join(HERE, `${name}.c`), "-o", output, ...libraries],
    packages,
  );
  return output;
}

function under_open_mpi(program: string[], transport: Transport): Baseline {
  const placement = ["--use-hwthread-cpus", "--bind-to", "hwthread", "--map-by", "core"];
  return {
    argv: ["mpirun.openmpi", "-n", "2", ...placement, ...program],
    env: {
      OMPI_ALLOW_RUN_AS_ROOT: "1",
      OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: "1",
      OMPI_MCA_pml: "ob1",
      OMPI_MCA_osc: "sm",
      OMPI_MCA_btl: transport === "shm" ? "self,vader" : "self,tcp",
      // With its default limits, Open MPI is two to five times slower from 4 to 64 KiB.
      OMPI_MCA_btl_vader_eager_limit: "65600",
      OMPI_MCA_btl_vader_max_send_size: "65600",
      OMPI_MCA_btl_vader_fbox_size: "65536",
      OMPI_MCA_btl_vader_segment_size: String(2 ** 25),
      OMPI_MCA_btl_tcp_if_include: "lo",
      OMPI_MCA_oob_tcp_if_include: "lo",
    },
  };
}

/** One cache line each way. Test: `pingpong`, up to 8 bytes. */
export function cache_line(): Baseline {
  return { argv: [build("cache_line", "a C compiler", [])], env: {} };
}

/** Open MPI from C. Tests: `pingpong` and `rate`. */
export function open_mpi(transport: Transport = "shm", { thread_multiple = false } = {}): Baseline {
  const program = build("mpi", "libopenmpi-dev and openmpi-bin", [], "mpicc.openmpi");
  const { argv, env } = under_open_mpi([program], transport);
  return { argv, env: { ...env, BASELINE_THREAD_MULTIPLE: thread_multiple ? "1" : "0" } };
}

/** Open MPI from C, with the arguments of programs/patterns.ts. */
export function open_mpi_patterns(): Baseline {
  return under_open_mpi(
    [build("mpi_patterns", "libopenmpi-dev and openmpi-bin", [], "mpicc.openmpi")],
    "shm",
  );
}

/** The graphs of `lci bench tasks` in Open MPI from C. It takes the number of steps. */
export function open_mpi_task_graphs(): Baseline {
  return under_open_mpi(
    [build("mpi_task_graphs", "libopenmpi-dev and openmpi-bin", [], "mpicc.openmpi")],
    "shm",
  );
}

/** The same graphs in StarPU, on two workers. */
export function starpu_task_graphs(): Baseline {
  const { stdout } = spawnSync("pkg-config", ["--cflags", "--libs", "starpu-1.3"], {
    encoding: "utf8",
  });
  const flags = stdout?.match(/\S+/g) ?? [];
  const program = build("starpu_task_graphs", "libstarpu-dev and pkg-config", flags);
  return {
    argv: [program],
    env: { STARPU_NCPU: "2", STARPU_NOPENCL: "0", STARPU_SILENT: "1", STARPU_HOME: BUILD },
  };
}

/** mpi4py on Open MPI. Tests: `pingpong` and `rate`. */
export function mpi4py(transport: Transport = "shm"): Baseline {
  run_or_explain(PYTHON, ["-c", "import mpi4py"], "python3-mpi4py");
  return under_open_mpi([PYTHON, join(HERE, "mpi_python.py")], transport);
}

/** UCX active messages from C. Test: `pingpong`. */
export function bare_ucx(transport: Transport): Baseline {
  const program = build("ucx", "libucx-dev", ["-lucp", "-lucs"]);
  return { argv: [program], env: { UCX_TLS: transport, UCX_NET_DEVICES: "lo" } };
}

/** libfabric messages from C. Test: `pingpong`. */
export function bare_ofi(transport: Transport): Baseline {
  const program = build("ofi", "libfabric-dev", ["-lfabric"]);
  const FI_PROVIDER = transport === "tcp" ? "tcp,ofi_rxm" : "shm";
  return { argv: [program], env: { FI_PROVIDER, FI_TCP_IFACE: "lo", IPATH_NO_BACKTRACE: "1" } };
}

/** A Worker's `postMessage`, on the Bun that calls this. Tests: `pingpong` and `object`. */
export function post_message(): Baseline {
  return { argv: [process.execPath, join(HERE, "post_message.ts")], env: {} };
}

/** TCP sockets on loopback, on the Bun that calls this. Test: `pingpong`. */
export function bun_tcp(): Baseline {
  return { argv: [process.execPath, join(HERE, "bun_tcp.ts")], env: {} };
}
