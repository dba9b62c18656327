import { createHash, randomBytes } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { lacks_hosts, on_hosts } from "./support/hosts.ts";
import { lacks, lci } from "./support/job.ts";
import { ROUTES } from "./support/spawn.ts";

function run(program, backend, flags, ...args) {
  const script = `test/ranks/stream/${program}.ts`;
  return lci("run", "--backend", backend, "--timeout", 100, ...flags.split(" "), script, ...args);
}

function expect_finalised(result, count = 1) {
  expect(result).toMatchObject({ code: 0, stderr: "" });
  expect(result.stdout.match(/^finalised$/gm)).toHaveLength(count);
}

function scratch() {
  const folder = mkdtempSync(join(tmpdir(), "lci-stream-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

for (const [backend, route] of Object.entries(ROUTES)) {
  describe.skipIf(lacks(backend))(backend, () => {
    test.each(backend === "shm" ? [1, 2, 3] : [2])("streams on %i ranks", (ranks) => {
      expect_finalised(run("transfers", backend, `-n ${ranks}`, route));
    });

    test("Web streams and Duplex", () => {
      expect_finalised(run("adapters", backend, "-n 2", route));
    });

    test("a peer's death and finalisation end every wait", () => {
      const { stdout, stderr } = run("endings", backend, "-n 2 --keep-going");
      expect(stderr).toMatch(/^lci: rank 1 was killed by SIGKILL[^\n]*\n$/);
      expect(stdout).toBe("finalised\n");
    });

    test("nobody waits for ever for a peer that finalises without closing", () => {
      expect_finalised(run("finalising", backend, "-n 4"), 4);
    });

    test("threads connect to another thread index", () => {
      expect_finalised(run("threads", backend, "-n 2 -t 2"), 4);
    });

    test("after a blocking call, the thread may compute", () => {
      expect_finalised(run("computing", backend, "-n 2", scratch()), 2);
    });
  });
}

test.skipIf(lacks("ofi"))("streams in the modes that RDMA providers demand", () => {
  vi.stubEnv("LCI_OFI_STRICT", "1");
  onTestFinished(() => vi.unstubAllEnvs());
  expect_finalised(run("transfers", "ofi:tcp", "-n 2", "ofi:tcp"));
});

test.each(["transfers", "adapters"])("%s between Node and Bun", (program) => {
  vi.stubEnv("LCI_TEST_RUNTIMES", "node,bun");
  onTestFinished(() => vi.unstubAllEnvs());
  expect_finalised(run(program, "shm", "-n 2 --runtime node,bun", "shm"));
});

test.each([
  ["finalising", "-n 4", 4],
  ["threads", "-n 2 -t 2", 4],
  ["endings", "-n 2 --keep-going", 1],
])("%s on Node", (program, flags, count) => {
  const { stdout, stderr } = run(program, "shm", `${flags} --runtime node`);
  expect(stdout, stderr).toBe("finalised\n".repeat(count));
});

describe.skipIf(lacks_hosts())("between hosts", () => {
  const path_of = (program) => `test/ranks/stream/${program}.ts`;
  const mixed = { hosts: 2, ranks_per_host: 2 };

  test.skipIf(lacks("ucx")).each(["transfers", "adapters"])("%s, with neighbours", (program) => {
    expect_finalised(on_hosts(mixed, path_of(program), "ucx:tcp/2"));
  });

  test.skipIf(lacks("ucx"))("peers that finalise without closing", () => {
    expect_finalised(on_hosts(mixed, path_of("finalising")), 4);
  });

  test.skipIf(lacks("ofi"))("transfers on libfabric", () => {
    const shape = { hosts: 2, ranks_per_host: 1, backend: "ofi:tcp" };
    expect_finalised(on_hosts(shape, path_of("transfers"), "ofi:tcp"));
  });
});

test.each([0, 3_000_000])("the example sends a file of %i bytes", (size) => {
  const folder = scratch();
  const [file, copy, bytes] = [join(folder, "a file"), join(folder, "copy"), randomBytes(size)];
  writeFileSync(file, bytes);
  expect(lci("run", "-n", 2, "examples/send_file.ts", file, copy)).toEqual({
    code: 0,
    stdout: `the hashes match: ${createHash("sha256").update(bytes).digest("hex")}\n`,
    stderr: "",
  });
  expect(readFileSync(copy).equals(bytes)).toBe(true);
});

test("the code in docs/stream.md runs", () => {
  const [, code] = /```ts\n(.*?)```/s.exec(readFileSync("docs/stream.md", "utf8"));
  const script = join(scratch(), "echo.ts");
  const resolved = (_, name) => JSON.stringify(join(process.cwd(), "src", name, "index.ts"));
  writeFileSync(script, code.replaceAll(/"bun-lci(.*?)"/g, resolved));
  expect(lci("run", "-n", 2, script)).toEqual({ code: 0, stdout: "1,2,3\n", stderr: "" });
});

test("the benchmark gives a row for each of table III", () => {
  const { stdout } = lci("bench", "stream", "--size", "200k", "--iters", 4, "--random", "--json");
  const rows = stdout
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(rows.map(({ receives, sends }) => `${receives}:${sends}`).join(" ")).toBe(
    "1:1 2:2 4:4 8:8 16:16 32:32 2:1 4:2 8:4 16:8 32:16",
  );
  for (const row of rows) expect(row.direct_gb_s * row.dynamic_gb_s).toBeGreaterThan(0);
  expect(lci("bench", "stream", "-n", 3)).toMatchObject({ code: 2 });
});
