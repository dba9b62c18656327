import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { LciError } from "../../src/index.ts";
import { graph_job } from "../../src/path/graph_job.ts";
import { load_graph } from "../../src/path/index.ts";
import { lci } from "../support/job.ts";

const SAMPLE = "test/ranks/path/mixed.txt";
const TEXT = readFileSync(SAMPLE, "utf8");
const scratch = mkdtempSync(`${tmpdir()}/lci-graph-`);
const FILE = `${scratch}/graph.txt`;
afterAll(() => rmSync(scratch, { recursive: true }));

function load(contents) {
  writeFileSync(FILE, contents);
  return load_graph(FILE);
}

function error_of(contents) {
  try {
    load(contents);
  } catch (error) {
    return error;
  }
}

test("a graph says what its file does", () => {
  const { groups, processes, paths, collectives } = load_graph(SAMPLE);
  expect([...groups]).toEqual([
    ["hub", 1],
    ["spoke", 4],
  ]);
  expect(processes[0][1]).toEqual({ group: "hub", index: 0, id: 0, rank: 0, thread: 1 });
  expect(processes[1][0]).toEqual({ group: "spoke", index: 2, id: 3, rank: 1, thread: 0 });
  const [, pointer, socket, later] = paths;
  const block = { name: "pool", rank: 0, size: 1024 };
  expect(pointer.B.recv_buffers).toEqual([
    { size: 200, block, offset: 100 },
    { size: 64, block, offset: 301 },
  ]);
  expect(socket.A.settings).toMatchObject({
    nonblocking: true,
    abort_on_failure: false,
    recv_finish_timeout: 120_500,
    verbosity: [],
  });
  expect(later.B.settings).toMatchObject({
    nonblocking: false,
    polling: true,
    abort_on_failure: true,
    recv_finish_timeout: Infinity,
    verbosity: ["errors"],
  });
  const sources = collectives[1].links.map(({ path, source }) => path.id + source);
  expect(sources).toEqual(["10A", "11A", "14A", "13B"]);
  expect(graph_job(SAMPLE)).toEqual({
    ranks: 2,
    threads: 3,
    env: { LCI_GRAPH: `${process.cwd()}/${SAMPLE}` },
  });
});

const utf16 = (text) => Buffer.from(text, "utf16le");

test.each(
  Object.entries({
    "a byte-order mark": `\ufeff${TEXT}`,
    CRLF: TEXT.replaceAll("\n", "\r\n"),
    CR: TEXT.replaceAll("\n", "\r"),
    "UTF-16": utf16(`\ufeff${TEXT.replaceAll("\n", "\r\n")}`),
    "big-endian UTF-16": utf16(`\ufeff${TEXT}`).swap16(),
    "UTF-16 without a mark": utf16(TEXT),
    "big-endian UTF-16 without a mark": utf16(TEXT).swap16(),
    tabs: TEXT.replaceAll(" ", "\t"),
    "no-break spaces": TEXT.replaceAll(" ", "\u00a0"),
    "comments and blank lines": TEXT.replaceAll("\n", " # Path: 1\n\n  \n#\n"),
    "a Latin-1 comment": Buffer.from(`# déjà vu\n${TEXT}`, "latin1"),
    "no last newline": TEXT.trimEnd(),
  }),
)("%s makes no difference", (_, contents) => {
  const clean = load(TEXT);
  expect(load(contents)).toEqual(clean);
});

// The text to replace, what replaces it, the message, and the line's text if it is another.
test.each([
  ["  Instances: 4", "  Instance: 4", /unknown or misplaced key "Instance"; expected Instances/],
  ["  IsPolling: false, true", "  constructor: 1, 2", /key "constructor"; expected IsPolling/],
  ["Instances: 4", "Instances: 0", /expected an integer from 1/],
  ["Instances: 4", "Instances: 5", /no process runs spoke\[4\]/],
  ["Group: spoke", "Group: hub", /group hub is also on line 3/],
  ["spoke[2] spoke[3]", "spike[2] spoke[3]", /unknown group "spike"; expected hub, spoke/],
  ["spoke[2] spoke[3]", "spoke[2] spoke[4]", /expected an index from 0 to 3/],
  ["spoke[0] hub[0]", "spoke[3] hub[0]", /instance spoke\[3\] is also on line/],
  ["Process: 0", "Process: 1", /process 1 is also on line/],
  ["Process: 1", "Process: 2", /expected an integer from 0 to 1/],
  ["Buffer: spare", "Buffer: pool", /buffer pool is also on line/],
  ["Where: CPU", "Where: CUDA:0", /GPU memory is not supported/],
  ["Where: CPU", "Where: GPU", /GPU memory is not supported/],
  ["Where: CPU", "Where: disk", /expected CPU or MMAP/],
  ["ProcessId: 1", "ProcessId: 7", /unknown process "7"/],
  ["Bytes: 16", "Bytes: 99999999999", /expected an integer from 1 to/],
  ["  Bytes: 16\n", "", /lacks a key; expected a line "Bytes/, "Buffer: spare"],
  ["Path: 11", "Path: 10", /path 10 is also on line/],
  ["false, true", "false", /expected two values/],
  ["false, true", "false, yes", /expected true or false/],
  ["120.5,", "soon,", /expected seconds/],
  ["100 64, 32 64", "100, 32 64", /path 10, endpoint A, is a list of 1; expected 2/],
  ["pool:0 pool:32,", "pool:0,", /is a list of 1; expected 2, as NBufsBtoA says/],
  ["pool:0 pool:32,", "pool:0 pool:961,", /overruns pool with 64 bytes at offset 961/],
  ["pool:0 pool:32,", "pool:0 spare:0,", /uses spare of process 1/],
  ["pool:0 pool:32,", "pool:0 pond:0,", /unknown buffer "pond"/],
  ["RecverAddrList: NULL NULL, pool", "SenderAddrList: NULL NULL, pool", /expected NULL/],
  ["B: InterThreadMemcpy -ID=1", "B: InterThreadMemcpy -ID=2", /expected the same/],
  ["A: InterThreadMemcpy -ID=1", "A: Carrier -ID=1", /no interconnect "Carrier"; expected Inter/],
  ["A: InterThreadMemcpy -ID=1", "A: InterThreadMemcpy -ID 1", /expected -ID=<an integer/],
  ["A: InterThreadMemcpy -ID=1", "A: InterThreadMemcpy -ID=1 -srcCudaDeviceId=0", /GPU memory/],
  ["-server -IP=Any", "-client -IP=127.0.0.1", /expected -client at one end/],
  ["-IP=Any", "-IP=example", /expected -IP=<an IPv4 address/],
  ["-port=4100 -reuse", "-reuse", /expected either -port or -ID/],
  ["hub[0], spoke[0]", "hub[0], spoke[2]", /different processes/, "A: InterThreadMemcpy"],
  ["hub[0], spoke[0]", "hub[0], hub[0]", /both ends are one instance/],
  ["hub[0], spoke[0]", "hub[0], -", /expected "-"/, "B: InterThreadMemcpy"],
  ["InterProcessMemcpy", "InterProcessSocket", /-ID=1 of process 1 is also on line/],
  ["Collective: ring", "Collective: out", /collective out is also on line/],
  ["Type: GATHER", "Type: ALL2ALL", /expected BARRIER, REDUCE/],
  ["( 13:A )", "( 13:A", /expected "\)"/],
  ["( 13:A )", "( 13:A ) )", /brackets in pairs/],
  ["( 13:A )", "13:A", /13:A begins at spoke\[2\]; expected hub\[0\]/],
  ["( 13:A )", "( 13:A ( 15:A ) )", /reaches hub\[0\] a second time/],
  ["10:B 15:A 12:B", "10:B 13:A", /13:A ends at spoke\[3\]; expected hub\[0\]/],
  ["12:A 13:A 15:A", "12:A 99:A", /unknown path "99"/],
  ["Instances: 4", "Instances: 70000", /too many instances; expected at most 65536/],
  ["NBufsAtoB: 2, 2", "NBufsAtoB: 2000, 2", /from 0 to 1024/],
])("%s as %s is an error with its line", (from, to, message, culprit = undefined) => {
  const text = TEXT.replaceAll(from, to);
  const before = culprit ? text.split(culprit)[0] : TEXT.split(from)[0];
  const line = before.split("\n").length;
  expect(error_of(text).message).toMatch(message);
  expect(error_of(text).message).toContain(`${FILE}:${line}: `);
});

test("a file that is cut short, empty, missing or endless is refused", () => {
  expect(error_of(TEXT.split("Collectives")[0]).message).toMatch(/ends here; .*Collectives$/);
  expect(error_of("").message).toBe(`${FILE}:1: the file ends here; expected Groups`);
  expect(() => load_graph(`${scratch}/none`)).toThrow(/cannot read the graph file/);
  expect(() => load_graph("/dev/zero")).toThrow(/at most 4 MiB/);
});

test("defaults cannot multiply into more buffers than the limit", () => {
  const [zeros, head] = ["0 ".repeat(1024), TEXT.split("Defaults")[0]];
  const defaults = `Defaults\nNBufsAtoB: 1024, 1024\nNBufsBtoA: 0, 0
    SenderMaxBytesList: ${zeros}, -\nRecverMaxBytesList: -, ${zeros}\n`;
  const path = (id) => `Path: ${id}\nEndpoints: hub[0], spoke[0]
    InterconnectA: InterThreadMemcpy -ID=${id}\nInterconnectB: InterThreadMemcpy -ID=${id}\n`;
  const paths = Array.from({ length: 5000 }, (_, id) => path(id)).join("");
  expect(error_of(`${head}${defaults}${paths}Collectives`).code).toBe("LCI_LIMIT");
});

describe("fuzzing", () => {
  function expect_graph_or_clear_error(contents) {
    const error = error_of(contents);
    if (error === undefined) return;
    expect(error).toBeInstanceOf(LciError);
    expect(error.message).toMatch(/^[^\n]*graph\.txt:\d+: [^\n]*expected[^\n]+$/);
  }
  const settings = { seed: 11, numRuns: 1500 };

  test.each([
    ["words", TEXT.split(/(?<=[\s:,=[\]])/)],
    ["lines", TEXT.split(/(?<=\n)/)],
  ])("a file with its %s changed", (_, pieces) => {
    const odd = fc.constantFrom("", "-", "- ", "0 ", "(", "__proto__", "1e99 ", "-1", "\n", ",");
    const piece = fc.oneof(fc.constantFrom(...pieces), odd, fc.string({ unit: "binary" }));
    const edits = fc.array(fc.tuple(fc.nat(pieces.length - 1), piece), { maxLength: 3 });
    const property = fc.property(edits, (changes) =>
      expect_graph_or_clear_error(Object.assign([...pieces], Object.fromEntries(changes)).join("")),
    );
    fc.assert(property, settings);
  });

  test("any bytes", () => {
    fc.assert(fc.property(fc.uint8Array(), expect_graph_or_clear_error), settings);
  });
});

test("lci graph check and dot", async () => {
  const { code, stdout } = await lci("graph", "check", SAMPLE);
  expect(code).toBe(0);
  expect(stdout).toContain("2 groups, 2 processes, 5 threads, 2 buffers, 6 paths, 5 collectives");
  expect(stdout).toContain("InterThreadMemcpy -ID=1, sends 100 64, receives 32@pool:0 64@pool:32");
  expect((await lci("graph", "dot", "test/ranks/path/one_sided.txt")).stdout).toContain(
    '"echo[0]" -> "outside 1" [label="1: UnicastSendSocket", dir=forward];',
  );
  writeFileSync(FILE, TEXT.replace("Where: CPU", "Where: GPU"));
  expect(await lci("graph", "check", FILE)).toEqual({
    code: 1,
    stdout: "",
    stderr: `lci: ${FILE}:21: GPU memory is not supported; expected CPU or MMAP\n`,
  });
  expect((await lci("graph", "draw", SAMPLE)).code).toBe(2);
});
