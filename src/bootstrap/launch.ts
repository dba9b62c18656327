// What `lci run` tells its ranks.
import { LciError } from "../../ffi/errors.ts";

export const LAUNCH_VARIABLE = "LCI_LAUNCH";

export interface Launch {
  /** The launcher's process id, and its descriptor of the job's journal. */
  pid: number;
  journal: number;
  job: string;
  rank: number;
  rank_n: number;
  thread_n: number;
  bind: boolean;
}

const FOREIGN_SIZES = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "WORLD_SIZE"];

/** Undefined for a process that is no rank of a job, as a rank's own child is not. */
export function find_launch(): Launch | undefined {
  const text = process.env[LAUNCH_VARIABLE];
  if (text !== undefined) {
    const launch: Launch = JSON.parse(text);
    return launch.pid === process.ppid ? launch : undefined;
  }
  const foreign = FOREIGN_SIZES.find((name) => Number(process.env[name]) > 1);
  if (foreign === undefined) return undefined;
  const problem = `${foreign} says that another launcher started several ranks`;
  throw new LciError("LCI_BOOTSTRAP", `g_runtime_init: ${problem}; start the job with \`lci run\``);
}
