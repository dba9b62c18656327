// What is read from bytes: values, and the handles of regions and shared resources.
import assert from "node:assert/strict";
import { runInNewContext } from "node:vm";
import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import { find_runtime } from "../../src/cli/runtimes.ts";
import * as lci from "../../src/index.ts";
import { BUN, execute, output_of } from "../support/job.ts";

const RUNS = { seed: 3, numRuns: 2000 };

beforeAll(() => lci.g_runtime_init());
afterAll(() => lci.g_runtime_fina());

const value = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  stringUnit: fc.oneof(
    fc.string({ unit: "binary", minLength: 1, maxLength: 1 }),
    fc.constantFrom("\0", "\ud800", "__proto__"),
  ),
});

/** Whole bytes with a few changed, or cut short. */
function damaged(whole) {
  return fc
    .tuple(
      whole,
      fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), {
        minLength: 1,
        maxLength: 1,
      }),
      fc.nat(),
      fc.boolean(),
    )
    .map(([bytes, changes, end, is_cut]) => {
      const copy = Uint8Array.from(bytes);
      if (is_cut) return copy.subarray(0, end % copy.length);
      for (const [at, bits] of changes) copy[at % copy.length] ^= bits;
      return copy;
    });
}

function outcome(call) {
  try {
    call();
    return "accepted";
  } catch (error) {
    return error instanceof lci.LciError ? error.code : error;
  }
}

test("any value comes back as it was", () => {
  fc.assert(
    fc.property(value, (original) => {
      expect(lci.unpack_value(lci.pack_value(original))).toStrictEqual(original);
    }),
    RUNS,
  );
});

test("text keeps its byte order mark where the codec's native helper is missing", async () => {
  const script = `import * as lci from "bun-lci";
    const text = "\\ufeff".padEnd(200, "a");
    console.log(Bun.deepEquals(lci.unpack_value(lci.pack_value([text, { [text]: 1 }])), [text, { [text]: 1 }]));`;
  const env = { MSGPACKR_NATIVE_ACCELERATION_DISABLED: "true" };
  expect(await output_of(execute([BUN, "-e", script], { env }))).toBe("true\n");
});

test("large arrays stay out of the bytes, and are not copied on either side", () => {
  const [array, large] = [new Float32Array(8192).fill(2), []];
  const bytes = lci.pack_value({ array }, large);
  assert.ok(bytes.length < 100 && large[0].buffer === array.buffer);
  assert.equal(lci.unpack_value(bytes, large).array.buffer, array.buffer);
  expect(outcome(() => lci.unpack_value(bytes))).toBe("LCI_INVALID_ARGUMENT");
});

test("damaged values give a value or an error, and spoil no later one", () => {
  const packed = value.map((original) => lci.pack_value(original));
  fc.assert(
    fc.property(fc.oneof(damaged(packed), fc.uint8Array()), (bytes) => {
      expect(["accepted", "LCI_INVALID_ARGUMENT"]).toContain(
        outcome(() => lci.unpack_value(bytes)),
      );
      expect(lci.unpack_value(lci.pack_value({ a: [1, "b"] }))).toEqual({ a: [1, "b"] });
    }),
    { ...RUNS, numRuns: 10_000 },
  );
});

test("a few bytes that announce billions of items, or endless nesting, are refused", () => {
  for (const hex of [
    "ddffffffff00",
    "dfffffffff00",
    "c6ffffffff00",
    "dbffffffff00",
    "91".repeat(1e6),
  ])
    expect(outcome(() => lci.unpack_value(Buffer.from(hex, "hex")))).toBe("LCI_INVALID_ARGUMENT");
});

test("a damaged rmr is refused", () => {
  const packed = lci.get_rmr(lci.register_memory(new Uint8Array(64))).pack();
  fc.assert(
    fc.property(
      fc.oneof(damaged(fc.constant(packed)), fc.uint8Array({ maxLength: 200, size: "max" })),
      (bytes) => {
        expect(outcome(() => lci.unpack_rmr(bytes))).toBe("LCI_INVALID_ARGUMENT");
      },
    ),
    RUNS,
  );
});

test("a damaged handle is refused", () => {
  const handle = lci.share(lci.alloc_cq_x().shared(true)());
  const altered = damaged(fc.constant(Buffer.from(handle.lci_handle))).map((bytes) => ({
    ...handle,
    lci_handle: Buffer.from(bytes).toString("latin1"),
  }));
  fc.assert(
    fc.property(fc.oneof(altered, fc.anything()), (wrong) => {
      expect(outcome(() => lci.attach(wrong))).toBe("LCI_INVALID_ARGUMENT");
    }),
    RUNS,
  );
});

const copy_of = (original) => lci.unpack_value(lci.pack_value(original));

test("data from another context is plain data", () => {
  const source =
    "({ list: [1, { a: new Map([[1, [2]]]) }], at: new Date(5), bytes: Int16Array.of(3) })";
  expect(copy_of(runInNewContext(source))).toStrictEqual({
    list: [1, { a: new Map([[1, [2]]]) }],
    at: new Date(5),
    bytes: Int16Array.of(3),
  });
  expect(outcome(() => copy_of(runInNewContext("new (class Point {})()")))).toBe(
    "LCI_INVALID_ARGUMENT",
  );
});

test("AggregateError and DOMException keep their parts", () => {
  const many = copy_of(new AggregateError([new RangeError("far"), 7], "both"));
  expect(many).toBeInstanceOf(AggregateError);
  expect([many.message, many.errors[0].name, many.errors[1]]).toEqual(["both", "RangeError", 7]);
  const aborted = copy_of(new DOMException("stop", "AbortError"));
  expect([aborted.name, aborted.message, aborted.code]).toEqual(["AbortError", "stop", 20]);
});

test.each([
  ["arrays", (inner) => [inner]],
  ["objects", (inner) => ({ inner })],
  ["Maps", (inner) => new Map([[0, inner]])],
  ["Sets", (inner) => new Set([inner])],
])("%s nest 500 deep, and not much more", (_, wrap) => {
  const nested = (depth) => Array.from({ length: depth }).reduce(wrap, 1);
  expect(outcome(() => copy_of(nested(500)))).toBe("accepted");
  expect(outcome(() => copy_of(nested(502)))).toBe("LCI_INVALID_ARGUMENT");
});

test("bytes that release 0.1.0 packed are read", () => {
  const stored =
    "gaEAkqRyb290k4GhAJKjTWFwkZIBgaEAkqNTZXSRAoGhAJKmT2JqZWN0kZKrY29uc3RydWN0b3IDgaEAkqREYXRlkQQ=";
  expect(lci.unpack_value(Buffer.from(stored, "base64"))).toEqual([
    new Map([[1, new Set([2])]]),
    { constructor: 3 },
    new Date(4),
  ]);
});

test("Maps nest 500 deep on Node too, whose stack is smaller", async () => {
  const script = `const { pack_value, unpack_value } = await import("bun-lci");
    const nested = Array.from({ length: 500 }).reduce((inner) => new Map([[0, inner]]), 1);
    console.log(unpack_value(pack_value(nested)).size);`;
  const node = [find_runtime("node"), "--import", "bun-lci/register", "--input-type=module"];
  expect(await output_of(execute([...node, "--eval", script]))).toBe("1\n");
});

test("what is dropped is as the manual says", () => {
  expect(copy_of({ [Symbol()]: 1, holes: Array(1) })).toStrictEqual({ holes: [undefined] });
});
