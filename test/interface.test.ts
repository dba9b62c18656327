// A program written against the last release keeps working: nothing that it could use may go.
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import * as library from "../src/index.ts";
import { execute, lci, lci_with, output_of } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

function parse(listing) {
  const words = new Map();
  for (const [, subject, text] of listing.matchAll(/^(.*?): (.*?)\r?$/gm))
    words.set(subject, [...(words.get(subject) ?? []), ...text.split(" ")]);
  return words;
}

const RELEASED = parse(readFileSync("test/interface/released.txt", "utf8"));
const new_folder = scratch_folders();

test("exports, arguments, setters, members, attributes, error codes and benchmarks", async () => {
  const present = parse(await output_of(execute([process.execPath, "test/interface/list.ts"])));
  const gone = [...RELEASED].flatMap(([subject, words]) =>
    words.filter((word) => !present.get(subject)?.includes(word)).map((w) => `${subject}: ${w}`),
  );
  expect(RELEASED.size).toBeGreaterThan(600);
  expect(gone).toEqual([]);
});

test("the core's objects have their declared members at run time", () => {
  const runtime = library.alloc_runtime();
  library.g_runtime_init();
  onTestFinished(() => {
    library.g_runtime_fina();
    library.free_runtime(runtime);
  });
  const region = library.register_memory(new Uint8Array(8));
  const objects = {
    Attributes: library.get_g_default_attr(),
    CompletionQueue: library.alloc_cq(),
    Counter: library.alloc_counter(),
    Device: library.get_default_device(),
    Handler: library.alloc_handler(() => {}),
    LciError: new library.LciError("LCI_LIMIT", "text", { rank: 1 }),
    MatchingEngine: library.get_default_matching_engine(),
    MemoryRegion: region,
    PacketPool: library.get_default_packet_pool(),
    Rmr: library.get_rmr(region),
    Runtime: runtime,
    Stats: library.get_stats(),
    "Stats.retry": library.get_stats().retry,
    Status: library.post_put(0, new Uint8Array(8), library.get_rmr(region)),
    Synchronizer: library.alloc_sync(),
    Team: library.team_split(0),
  };
  const key_of = (member) => (member.startsWith("@") ? Symbol[member.slice(1)] : member);
  const gone = Object.entries(objects).flatMap(([type, object]) =>
    RELEASED.get(`bun-lci ${type} members`)
      .filter((member) => !(key_of(member) in object))
      .map((member) => `${type}.${member}`),
  );
  expect(gone).toEqual([]);
});

describe.concurrent("flags", () => {
  const JOB = "-n 2 -t 1 --backend shm --runtime bun --bind none";

  test.each([
    ["run", `${JOB} --graph g --tag-output --keep-going --timeout 9 --trace t --stats`],
    ["bench pingpong", `${JOB} --size 8 --iters 1 --json`],
    ["info", "--json"],
    ["build", ""],
    ["graph check", ""],
    ["graph dot", ""],
  ])("lci %s %s", async (command, flags) => {
    // Flags are read in order, so --help is reached only if all before it are known.
    const words = `${command} ${flags}`.trim().split(" ");
    expect(await lci(...words, "--help")).toMatchObject({ code: 0, stderr: "" });
    expect((await lci(...words, "--no-such-flag", "--help")).code).toBe(2);
  });

  test.each(["--version", "--help", "-h", "help"])("lci %s", async (word) => {
    expect(await lci(word)).toMatchObject({ code: 0, stderr: "" });
  });
});

// A variable is still read if a wrong value of it is refused by name.
describe("variables", () => {
  const WRONG = "no such value";
  const START = 'const lci = await import("bun-lci"); lci.g_runtime_init();';
  const CONTAINER = { WORLD_SIZE: "2", RANK: "1", MASTER_ADDR: "127.0.0.1", MASTER_PORT: "7000" };

  test("LCI_ATTR_ and the name of each attribute", () => {
    onTestFinished(() => vi.unstubAllEnvs());
    for (const attribute of RELEASED.get("bun-lci Attributes members")) {
      const variable = `LCI_ATTR_${attribute.toUpperCase()}`;
      vi.stubEnv(variable, WRONG);
      expect(() => library.get_g_default_attr()).toThrow(variable);
      vi.unstubAllEnvs();
    }
  });

  test.concurrent.each([
    ["LCI_THREADS", START],
    ["LCI_GRAPH", '(await import("bun-lci/path")).load_graph();'],
    ["LCI_SHMEM_HEAP_SIZE", `${START} (await import("bun-lci/shmem")).init();`],
    ...["WORLD_SIZE", "RANK", "MASTER_ADDR", "MASTER_PORT", "LCI_MASTER_ADDR", "LCI_MASTER_PORT"]
      .concat("LCI_BOOTSTRAP_TIMEOUT", "LCI_HOST_TIMEOUT")
      .map((variable) => [variable, START, CONTAINER]),
  ])("%s", async (variable, script, others = {}) => {
    const env = { ...others, LCI_BOOTSTRAP_TIMEOUT: "1", [variable]: WRONG };
    const { stderr } = await execute([process.execPath, "--eval", script], { env });
    const [error] = /^LciError: .*/m.exec(stderr) ?? [stderr];
    expect(error).toContain(variable === "LCI_GRAPH" ? WRONG : `${variable} is "${WRONG}"`);
  });

  test.concurrent.each(["CC", "CFLAGS", "LDFLAGS"])("%s", async (variable) => {
    const env = { XDG_CACHE_HOME: new_folder(), CC: "cc", [variable]: "--no-such-option" };
    const stderr = expect.stringContaining("--no-such-option");
    expect(await lci_with(env, "build", "base")).toMatchObject({ code: 1, stderr });
  });

  // Their effects need more than a wrong value, and are tested where the comments say.
  test.each([
    ["LCI_JOB_SECRET", "src"], // full/cluster.test.ts
    ["LCI_LOG_LEVEL", "src"], // tracing.test.ts
    ["LCI_OFI_STRICT", "c"], // full/shim.test.ts
    ["PKG_CONFIG", "ffi"], // full/shim_building.test.ts
    ["XDG_CACHE_HOME", "ffi"], // full/shim_building.test.ts
  ])("%s", (variable, folder) => {
    const files = readdirSync(folder, { recursive: true }).filter((name) => /\.(ts|c)$/.test(name));
    const use = new RegExp(`env\\.${variable}\\b|"${variable}"`);
    expect(files.some((name) => use.test(readFileSync(`${folder}/${name}`, "utf8")))).toBe(true);
  });
});
