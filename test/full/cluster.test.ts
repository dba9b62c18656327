// The real launchers, each in a network of its own. A process that outlives its job fails the test.

import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, describe, expect, test, vi } from "vitest";
import { lacks_by } from "../support/backends.ts";
import { HOSTS_SCRIPT, isolated, lacks_hosts } from "../support/hosts.ts";
import { expect_clean_end, lacks, lci, ROOT, run } from "../support/job.ts";

vi.setConfig({ maxConcurrency: 3 });

const BUN = process.execPath;
const SCENES = "test/ranks/cluster.ts";
const ON_SWITCH = ["bash", HOSTS_SCRIPT, "switch", 0];
const IN_SLURM = ["bash", "test/support/slurm.sh"];
const MPIRUN = "mpirun.openmpi --allow-run-as-root --oversubscribe --mca oob_tcp_if_include lo";
const LOOPBACK = { MASTER_ADDR: "127.0.0.1", MASTER_PORT: "7000" };
/** Turns a fatal signal into an exit code, for which mpiexec kills nobody. */
const SHELL = ["sh", "-c", '"$@"; exit', "sh"];
const no_namespaces = lacks_hosts();

const LAUNCHERS = [
  { name: "Open MPI (PMIx)", words: `${MPIRUN} --bind-to none`, tolerant: "--enable-recovery" },
  { name: "mpiexec (PMI)", words: "mpiexec.mpich -iface lo", shield: SHELL },
  { name: "Slurm (PMI)", words: "srun --mpi=pmi2", within: IN_SLURM },
  { name: "Slurm (PMIx)", words: "srun --mpi=pmix", within: IN_SLURM },
  { name: "container variables", words: "bash" },
];
const [OPEN_MPI, MPICH, , , CONTAINERS] = LAUNCHERS;

const is_missing = ({ words }) => no_namespaces || lacks_by("which", words.split(" ")[0]);

function launch({ words, within = ON_SWITCH }, ranks, command, env = {}) {
  if (words !== "bash")
    return isolated([...within, ...words.split(" "), "-n", ranks, ...command], env);
  const variables = { ...LOOPBACK, WORLD_SIZE: String(ranks), ...env };
  return isolated([...within, "bash", HOSTS_SCRIPT, "start", 0, ranks, ...command], variables);
}

/** A shell script, in which `rank N SCENE` starts one. */
function by_hand(script, env) {
  const rank = `rank() { RANK=$1 "${BUN}" ${SCENES} "\${@:2}"; }`;
  return isolated([...ON_SWITCH, "bash", "-c", `${rank}; ${script}`], { ...LOOPBACK, ...env });
}

function expect_refusal({ code, stderr }, problem, times) {
  const messages = stderr.match(/^LciError: .*/gm) ?? [];
  expect(stderr).toContain('"LCI_BOOTSTRAP"');
  expect(messages[0]).toMatch(problem);
  if (times) expect(messages).toEqual(Array(times).fill(expect.stringMatching(problem)));
  expect([0, 99]).not.toContain(code);
}

test.skipIf(no_namespaces || lacks("ucx"))(
  "ranks that share a network but no processes talk over the network",
  async () => {
    const apart = `RANK=0 unshare --pid --fork --mount-proc "${BUN}" examples/hello.ts &`;
    const result = await by_hand(`${apart} RANK=1 "${BUN}" examples/hello.ts; wait`, {
      WORLD_SIZE: "2",
    });
    expect(result.stdout.match(/heard from/g)).toHaveLength(2);
  },
);

describe.concurrent.for(LAUNCHERS)("$name", (launcher) => {
  const here = test.skipIf(is_missing(launcher));

  here("a deadlock is reported", async () => {
    const { code, stderr } = await launch(
      launcher,
      3,
      [BUN, "test/ranks/faults/waits.ts", "crossed"],
      { LCI_ON_DEADLOCK: "abort" },
    );
    expect(stderr).toMatch(/lci: deadlock.*rank 0 thread 0: waits in post_recv/s);
    expect([0, 99]).not.toContain(code);
  });

  here("lci bench runs as its ranks", async () => {
    const { stdout } = await launch(launcher, 2, [
      BUN,
      ..."src/cli/main.ts bench pingpong --size 8 --iters 50 --json".split(" "),
    ]);
    expect(JSON.parse(stdout)).toMatchObject({ ranks: 2, size: 8 });
  });

  here("three ranks of two threads form a job", async () => {
    const result = await launch(launcher, 3, [BUN, SCENES, "report"], { LCI_THREADS: "2" });
    expect(result).toMatchObject({ code: 0, stderr: "" });
    expect(result.stdout.trim().split("\n").sort()).toEqual(
      ["0.0", "0.1", "1.0", "1.1", "2.0", "2.1"].map(
        (place) => `${place} of 3.2 ${launcher.name}: shm,shm,shm`,
      ),
    );
  });

  if (/^(Open MPI|Slurm \(PMI\))/.test(launcher.name))
    here("a task pool spans the ranks", async () => {
      expect_clean_end(await launch(launcher, 2, [BUN, "test/ranks/tasks/pool.ts", 2]));
    });

  here.each([0, 3])("abort(%i) ends ranks that compute", async (code) => {
    const tolerant = {
      ...launcher,
      words: `${launcher.words} ${code ? "" : (launcher.tolerant ?? "")}`.trim(),
    };
    const result = await launch(tolerant, 3, [BUN, "test/ranks/unix.ts", "abort", code]);
    expect(result).toMatchObject({ code, stdout: "" });
  });

  here("the survivors of rank 0 are told within 2 s, and go on", async () => {
    const words = `${launcher.words} ${launcher.tolerant ?? ""}`.trim();
    const result = await launch({ ...launcher, words }, 3, [
      ...(launcher.shield ?? []),
      BUN,
      SCENES,
      "death",
      0,
    ]);
    expect(result.stdout.match(/^finalised$/gm)?.length, result.stderr).toBe(2);
    expect(result.code).not.toBe(99);
  });

  here("a rank that never comes is named", async () => {
    const env = { LCI_BOOTSTRAP_TIMEOUT: "4" };
    const result = await launch(launcher, 3, [BUN, SCENES, "absent", 9000], env);
    expect_refusal(result, /rank 1 did not join within 4 s/);
  });

  here("different backends are refused", async () => {
    const result = await launch(launcher, 3, [BUN, SCENES, "setter"]);
    expect_refusal(result, /different backends \(rank 1: shm; ranks 0, 2: auto\)/);
  });
});

describe.concurrent.skipIf(is_missing(OPEN_MPI) || is_missing(MPICH))("mpirun and mpiexec", () => {
  test.skipIf(lacks("ofi"))("LCI_ATTR_BACKEND chooses the backend, on loopback", async () => {
    const env = { LCI_ATTR_BACKEND: "ofi:tcp" };
    const result = await launch(OPEN_MPI, 3, [BUN, SCENES, "report"], env);
    expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining(": ofi:tcp,ofi:tcp") });
  });

  test("a job can finalise and start again", async () => {
    expect_clean_end(await launch(MPICH, 2, [BUN, "test/ranks/restarts.ts"]), 2);
  });

  test("a shell may stand between the launcher and the rank", async () => {
    expect_clean_end(await launch(MPICH, 2, [...SHELL, BUN, SCENES, "plain"]), 2);
  });

  test("a wrapper that closes PMI_FD is named as the cause", async () => {
    const wrapper = `exec {PMI_FD}>&-; exec "${BUN}" ${SCENES} plain`;
    expect_refusal(await launch(MPICH, 2, ["bash", "-c", wrapper]), /PMI_FD=\d+ was closed.*npx/);
  });

  test("no rank outlives a killed mpirun", async () => {
    expect((await launch(OPEN_MPI, 2, [BUN, SCENES, "orphans"])).code).toBe(137);
  });

  test.skipIf(availableParallelism() < 2)("threads bound to one core get a hint", async () => {
    const bound = { words: `${MPIRUN} --bind-to hwthread` };
    const { code, stderr } = await launch(bound, 2, [BUN, SCENES, "plain"], { LCI_THREADS: "2" });
    expect([code, stderr.match(/--bind-to none/g)?.length]).toEqual([0, 1]);
  });
});

describe.concurrent.skipIf(no_namespaces)("ranks started by hand", () => {
  test("rank 0 may come last, and LCI_MASTER_* wins over MASTER_*", async () => {
    const env = { WORLD_SIZE: "2", LCI_MASTER_ADDR: "localhost", LCI_MASTER_PORT: "7001" };
    const script = "MASTER_PORT=1 rank 1 plain & sleep 1; MASTER_ADDR=:: rank 0 plain; wait $!";
    expect_clean_end(await by_hand(script, env), 2);
  });

  test.for([
    ["rank 1 plain & rank 1 plain & rank 0 plain", 3, /rank 1 came more than once, and rank 2 not/],
    ["rank 0 plain & rank 0 plain", 2, /rank 0 came more than once, and rank 1 not/],
    ["LCI_THREADS=2 rank 1 plain & rank 0 plain", 2, /threads \(rank 0: 1; rank 1: 2\)/],
    ["WORLD_SIZE=3 rank 1 plain & rank 0 plain", 2, /ranks \(rank 0: 2; rank 1: 3\)/],
  ])("all are refused: %s", async ([script, ranks, problem]) => {
    expect_refusal(await by_hand(script, { WORLD_SIZE: String(ranks) }), problem, ranks);
  });

  test("LCI_THREADS needs no launcher", async () => {
    expect_clean_end(await by_hand("rank 0 plain", { WORLD_SIZE: "1", LCI_THREADS: "2" }), 2);
  });

  test("a missing rank 0 is named", async () => {
    const result = await by_hand("rank 1 plain", { WORLD_SIZE: "2", LCI_BOOTSTRAP_TIMEOUT: "1" });
    expect_refusal(result, /did not find rank 0 at 127.0.0.1, port 7000 within 1 s/);
  });

  test("a rank with another secret is turned away, and the job still forms", async () => {
    const script = "rank 0 plain & LCI_JOB_SECRET=other rank 1 plain; rank 1 plain; wait $!";
    const result = await by_hand(script, { WORLD_SIZE: "2", LCI_JOB_SECRET: "right" });
    expect(result).toMatchObject({ code: 0, stdout: "finalised\nfinalised\n" });
    expect(result.stderr).toContain("has another secret than rank 1");
  });

  test("connections without the secret disturb nothing", async () => {
    const env = { LCI_JOB_SECRET: "right" };
    expect_clean_end(await launch(CONTAINERS, 2, [BUN, SCENES, "strangers"], env), 2);
  });

  test("a rank that throws waits for nobody", async () => {
    const result = await launch(CONTAINERS, 2, [BUN, SCENES, "error"]);
    expect(result).toMatchObject({ code: 1, stdout: "finalised\n" });
  });

  test("the end of a Worker reaches other ranks", async () => {
    expect_clean_end(await launch(CONTAINERS, 2, [BUN, SCENES, "worker"]), 2);
  });

  test.for([
    [{ MASTER_ADDR: "10.77.0.1" }, /LCI_JOB_SECRET is needed/],
    [{ MASTER_ADDR: "" }, /LCI_MASTER_ADDR is not set/],
    [{ MASTER_ADDR: "localhost:7000" }, /MASTER_ADDR is "localhost:7000".*without a port/],
    [{ MASTER_PORT: "70000" }, /MASTER_PORT is "70000"/],
    [{ WORLD_SIZE: "two" }, /WORLD_SIZE is "two"/],
    [{ LCI_THREADS: "0" }, /LCI_THREADS is "0"/],
    [{ LCI_LAUNCH: "{" }, /LCI_LAUNCH is not/],
    [{ WORLD_SIZE: "", SLURM_STEP_NUM_TASKS: "2" }, /several ranks.*srun --mpi=pmix/],
  ])("a mistake is named: %j", async ([env, problem]) => {
    expect_refusal(await by_hand("rank 1 plain", { WORLD_SIZE: "2", ...env }), problem);
  });
});

describe("another release", () => {
  const copy = mkdtempSync(join(tmpdir(), "lci-release-"));
  afterAll(() => rmSync(copy, { recursive: true }));
  for (const part of ["src", "ffi", "c", "test/ranks", "test/support"])
    cpSync(join(ROOT, part), join(copy, part), { recursive: true });
  symlinkSync(join(ROOT, "node_modules"), join(copy, "node_modules"));
  const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  writeFileSync(join(copy, "package.json"), JSON.stringify({ ...manifest, version: "99.0.0" }));
  const mixed = join(copy, "mixed.ts");
  const source = `const rank = process.env.RANK ?? JSON.parse(process.env.LCI_LAUNCH).rank;
    await import((Number(rank) ? "./" : ${JSON.stringify(ROOT)}) + ${JSON.stringify(SCENES)});`;
  writeFileSync(mixed, source);
  const problem = /different releases of bun-lci \(rank 0: \S+; rank 1: 99.0.0\)/;

  test.skipIf(no_namespaces)("is refused by the job directory", async () => {
    expect_refusal(await launch(CONTAINERS, 2, [BUN, mixed, "plain"]), problem, 2);
  });

  test("is refused under lci run", async () => {
    const result = await lci("run", "-n", 2, "--keep-going", mixed, "plain");
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(problem) });
  });
});

test("lci run refuses a backend that a setter chose for one rank", async () => {
  const { code, stderr } = await run(`-n 2 --keep-going ${SCENES} setter`);
  // The rank that came first is not left waiting.
  expect([code, stderr.match(/^lci: rank . exited/gm).length]).toEqual([1, 2]);
  expect(stderr).toContain("different backends (rank 0: auto; rank 1: shm)");
});

test.skipIf(no_namespaces)(
  "lci run in a container keeps its ranks and their children",
  async () => {
    const command = [BUN, "src/cli/main.ts", "run", "-n", 3, SCENES, "report"];
    const result = await isolated([...ON_SWITCH, ...command], { ...LOOPBACK, WORLD_SIZE: "8" });
    expect(result).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("2.0 of 3.1 lci run"),
    });
  },
);

test.skipIf(no_namespaces)(
  "without the job directory, no survivor forms a team of one",
  async () => {
    expect_clean_end(await launch(CONTAINERS, 3, [BUN, SCENES, "lost_directory"]), 3);
  },
);

test.skipIf(no_namespaces)("the job directory outlasts the signals of a scheduler", async () => {
  expect_clean_end(await launch(CONTAINERS, 2, [BUN, SCENES, "signalled_directory"]), 2);
});
