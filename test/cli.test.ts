import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { warnings_of } from "../src/cli/info/warnings.ts";
import * as library from "../src/index.ts";
import { execute, lacks, lci, lci_with } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const new_folder = scratch_folders();
const GRAPH = `Groups
Group: hand
  Instances: 2
Processes
Process: 0
  GroupIDs: hand[0]
Process: 1
  GroupIDs: hand[1]
Buffers
Paths
Collectives
`;
const by = (key, rows) => Object.fromEntries(rows.map((row) => [row[key], row]));

test("info tries each backend, and traces each attribute to its source", async () => {
  const env = { LCI_ATTR_NPACKETS: "1k", LCI_ATTR_PACKET_SIZE: "big", LCI_ATTR_BAKEND: "ucx" };
  const { code, stdout, stderr } = await lci_with(env, "info", "--json");
  expect([code, stderr]).toEqual([0, expect.stringContaining("did you mean LCI_ATTR_BACKEND")]);
  const report = JSON.parse(stdout);
  expect(report).toMatchObject({ versions: { bun: process.versions.bun }, launcher: "none" });

  const backends = by("backend", report.backends);
  for (const route of ["shm", "ucx:tcp", "ofi:shm", "ofi:tcp"].filter((name) => !lacks(name)))
    expect(backends[route]).toMatchObject({ works: true, route });
  for (const { works, reason } of report.backends) expect(works).toBe(reason === undefined);

  expect(report.warnings).toEqual(warnings_of({ versions: report.versions, cards: [] }));

  const attributes = by("name", report.attributes);
  expect(Object.keys(attributes)).toEqual(Object.keys(library.get_g_default_attr()));
  expect(attributes).toMatchObject({
    npackets: { value: 1024, source: "LCI_ATTR_NPACKETS" },
    backend: { value: "auto", source: "default" },
    packet_size: { error: expect.stringContaining("LCI_ATTR_PACKET_SIZE is 'big'") },
  });
  expect(by("check", report.checks)["single copy"].found).toMatch(/^(allowed|forbidden)/);
});

test.skipIf(lacks("ofi"))(
  "info says why a backend fails, and how to mend a poor machine",
  async () => {
    const limited = ["taskset", "-c", "0", "prlimit", "--nofile=512"];
    const { code, stdout } = await execute([...limited, process.execPath, "bin/lci.js", "info"], {
      env: { FI_PROVIDER: "shm", OMPI_COMM_WORLD_SIZE: "2", OMPI_COMM_WORLD_RANK: "0" },
    });
    expect(code).toBe(0);
    expect(stdout).toMatch(/ofi:shm +works/);
    expect(stdout).toMatch(/ofi:tcp +no +.*no provider "tcp"/);
    expect(stdout).toMatch(/launcher +.*(Open MPI|OMPI|mpirun)/);
    expect(stdout).toMatch(/cores +POOR +1 of .*--bind-to none/);
    expect(stdout).toMatch(/open files +POOR +512; .*ulimit -n/);
  },
);

test("info still reports where nothing can be built", async () => {
  const { code, stdout } = await lci_with(
    { XDG_CACHE_HOME: new_folder(), CC: "no-such-cc" },
    "info",
  );
  expect([code, stdout]).toEqual([1, expect.stringMatching(/ shm +no +.*no C compiler/)]);
});

test("every command has help", async () => {
  const commands = [...(await lci("--help")).stdout.matchAll(/^lci (\w+)/gm)].map(
    ([, name]) => name,
  );
  expect(commands).toEqual(expect.arrayContaining(["bench", "build", "graph", "info", "run"]));
  for (const command of commands) {
    const stdout = expect.stringMatching(new RegExp(`^lci ${command} .*\n\n.`, "s"));
    expect(await lci(command, "--help")).toEqual({ code: 0, stdout, stderr: "" });
  }
  expect(await lci("help", "run")).toEqual(await lci("run", "-h"));
  expect((await lci("--version")).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
});

test.each([
  ["inof", "did you mean info?"],
  ["--verison", "did you mean --version?"],
  ["info --jsno", "did you mean --json?"],
  ["build ucz", "did you mean ucx?"],
  ["run --runtime nod examples/hello.ts", "did you mean node?"],
  ["run --runtime python examples/hello.ts", "choose from bun, node"],
  ["run --keep-going=no examples/hello.ts", "takes no value"],
])("`lci %s` is answered with: %s", async (words, answer) => {
  expect(await lci(...words.split(" "))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(answer),
  });
});

test("a graph file shapes the job, and the ranks are told of it", async () => {
  const [graph, script] = ["job.txt", "app.ts"].map((name) => join(new_folder(), name));
  writeFileSync(graph, GRAPH);
  writeFileSync(script, "console.log(process.env.LCI_GRAPH);");
  expect(await lci("run", "--graph", graph, script)).toEqual({
    code: 0,
    stdout: `${graph}\n`.repeat(2),
    stderr: "",
  });
  expect(await lci("run", "--graph", graph, "-n", 3, script)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining("needs -n 2"),
  });
});
