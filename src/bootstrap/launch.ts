// Who started this process: `lci run`, another launcher, or nobody.

import { bootstrap_error } from "./errors.ts";
import { ancestor_holds, digest, environment_of } from "./host.ts";
import { flag, parse, record, text, whole } from "./lines.ts";
import { MOST_RANKS } from "./protocol.ts";
import { variable } from "./settings.ts";

export const LAUNCH_VARIABLE = "LCI_LAUNCH";

/** What `lci run` tells its ranks. */
export interface Launch {
  /** The launcher's process id, and its descriptor of the job's journal. */
  pid: number;
  journal: number;
  job: string;
  rank: number;
  rank_n: number;
  thread_n: number;
  bind: boolean;
  /** It started a command, so the rank may be any of that command's descendants. */
  is_command?: boolean;
}

export interface ForeignLaunch {
  kind: "foreign";
  name: string;
  /** How its ranks find each other; "none" if it offers no way that is known here. */
  protocol: "pmix" | "pmi" | "variables" | "none";
  /** The variable that gave it away. */
  evidence: string;
  /** Starts the name of a file that the rank holds, by which its children know that they are none. */
  mark: string;
}

export type Origin =
  { kind: "lci run"; launch: Launch } | ForeignLaunch | { kind: "nobody" | "a rank" | "malformed" };

const number = whole(2 ** 31 - 1);
const is_launch = record({
  pid: number,
  journal: number,
  job: text(32, /^\w+$/),
  rank: whole(MOST_RANKS - 1),
  rank_n: whole(MOST_RANKS),
  thread_n: whole(65536),
  bind: flag,
});

const SIZES = [
  "OMPI_COMM_WORLD_SIZE",
  "PMI_SIZE",
  "MV2_COMM_WORLD_SIZE",
  "SLURM_STEP_NUM_TASKS",
  "WORLD_SIZE",
];
const RANKS = ["PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID", "ALPS_APP_PE"];
/** Together they tell one rank of one job from all others. */
const RANK_VARIABLES = [
  ...SIZES,
  ...RANKS,
  ...["PMIX_NAMESPACE", "PMI_FD", "PMI_PORT", "SLURM_STEP_ID", "SLURM_PROCID", "RANK"],
  ...["LCI_MASTER_ADDR", "LCI_MASTER_PORT", "MASTER_ADDR", "MASTER_PORT"],
];

function rank_variables(): string[] {
  return RANK_VARIABLES.filter(variable).map((name) => `${name}=${process.env[name]}`);
}

function is_other_than(name: string, value: string): boolean {
  return (variable(name) ?? value) !== value;
}

/**
 * Launchers nest, and the inner one's ranks inherit the outer one's variables. So one that started
 * a single process is passed over, and `mpirun` and `mpiexec` come before Slurm.
 */
function foreign_launcher(): [string, ForeignLaunch["protocol"], string] | undefined {
  const several = (name: string) => is_other_than(name, "1");
  // Its own launcher, such as `srun`, has started only one `torchrun` on each host.
  if (variable("TORCHELASTIC_RUN_ID") && variable("WORLD_SIZE"))
    return several("WORLD_SIZE") ? ["container variables", "variables", "WORLD_SIZE"] : undefined;
  const has_pmix = variable("PMIX_RANK") !== undefined;
  if (has_pmix && several("OMPI_COMM_WORLD_SIZE")) return ["Open MPI (PMIx)", "pmix", "PMIX_RANK"];
  if (variable("PMI_FD") && several("PMI_SIZE")) {
    const is_slurm = variable("SLURM_STEP_ID") && !variable("MPI_LOCALNRANKS");
    return [is_slurm ? "Slurm (PMI)" : "mpiexec (PMI)", "pmi", "PMI_FD"];
  }
  if (has_pmix && !variable("OMPI_COMM_WORLD_SIZE") && !variable("PMI_FD")) {
    if (several("SLURM_STEP_NUM_TASKS")) return ["Slurm (PMIx)", "pmix", "PMIX_RANK"];
    if (!variable("SLURM_STEP_NUM_TASKS")) return ["a PMIx launcher", "pmix", "PMIX_RANK"];
  }
  if (several("WORLD_SIZE")) return ["container variables", "variables", "WORLD_SIZE"];
  // `mpirun -n 1` within a larger allocation.
  if (variable("OMPI_COMM_WORLD_SIZE") === "1" || variable("PMI_SIZE") === "1") return undefined;
  const evidence =
    SIZES.find(several) ??
    RANKS.find((name) => is_other_than(name, "0")) ??
    ["PMI_PORT"].find(variable) ??
    (variable("LCI_MASTER_ADDR") && !variable("WORLD_SIZE") ? "LCI_MASTER_ADDR" : undefined);
  return evidence ? ["unsupported", "none", evidence] : undefined;
}

/** The name of a file that the rank of a command holds, by which its children know that they are none. */
export function mark_of({ job, rank }: Launch): string {
  return `lci-rank-${job}-${rank}-`;
}

function descendant_of(launch: Launch): Origin {
  const is_rank = launch.is_command && !ancestor_holds(mark_of(launch));
  return is_rank ? { kind: "lci run", launch } : { kind: "a rank" };
}

export function find_origin(): Origin {
  const launch_text = process.env[LAUNCH_VARIABLE];
  const launch: Launch | undefined = launch_text ? parse(launch_text, is_launch) : undefined;
  if (launch_text && !(launch && launch.rank < launch.rank_n)) return { kind: "malformed" };
  if (launch?.pid === process.ppid) return { kind: "lci run", launch };
  const foreign = foreign_launcher();
  if (foreign === undefined) return launch ? descendant_of(launch) : { kind: "nobody" };
  // A child of a rank of `lci run` has a launcher of its own only if the variables are new.
  const inherited = launch && environment_of(launch.pid);
  if (inherited && rank_variables().every((entry) => inherited.includes(entry)))
    return descendant_of(launch);
  const [name, protocol, evidence] = foreign;
  const mark = `lci-rank-${digest(rank_variables().join("\0"))}`;
  return ancestor_holds(mark)
    ? { kind: "a rank" }
    : { kind: "foreign", name, protocol, evidence, mark };
}

/** Undefined for a process that `lci run` did not start, as it did not a rank's own child. */
export function find_launch(): Launch | undefined {
  const origin = find_origin();
  return origin.kind === "lci run" ? origin.launch : undefined;
}

export function malformed_launch(): Error {
  return bootstrap_error(
    `${LAUNCH_VARIABLE} is not what this release's \`lci run\` sets; unset it`,
  );
}

/** The launcher's name, or "none". It only looks. */
export function detected_launcher(): string {
  const origin = find_origin();
  if (origin.kind === "foreign")
    return origin.protocol === "none" ? `unsupported (${origin.evidence} is set)` : origin.name;
  return origin.kind === "lci run" ? origin.kind : "none";
}
