import { expect, test, vi } from "vitest";
import { load_base, native } from "../../ffi/base.ts";
import { Descriptor, Event, Header, Limit } from "../../src/core/base/abi.ts";
import { PortRecord, Shared, State, ThreadRecord } from "../../src/core/heap/layout.ts";
import * as lci from "../../src/index.ts";

test("every operation has a builder", () => {
  const plain = Object.keys(lci).filter(
    (name) => /^(?!idiom$)[a-z]/.test(name) && !name.endsWith("_x"),
  );
  expect(plain.filter((name) => !Object.keys(lci).includes(`${name}_x`))).toEqual([]);
});

test("a status made by hand never passes a failure off as success", () => {
  expect(() => lci.idiom.make_status({ error: "lost" })).toThrow(/give an LciError/);
  expect(lci.idiom.make_status({ error: new Error("lost") }).is_error()).toBe(true);
});

test("a builder can be changed, run again and cloned", () => {
  const builder = lci.alloc_sync_x().threshold(2);
  const copy = builder.clone().threshold(3);
  expect(
    [builder(), copy.call(), builder.threshold(undefined)()].map((sync) =>
      sync.get_attr_threshold(),
    ),
  ).toEqual([2, 3, 1]);
  expect(builder.threshold(0)).toThrow(/threshold is 0; it must be an integer from 1/);
});

test("an attribute comes from the setter, the default, the variable, then the library", () => {
  const size = (builder) => builder().get_attr_packet_size();
  expect(size(lci.alloc_packet_pool_x())).toBe(65536);
  vi.stubEnv("LCI_ATTR_PACKET_SIZE", "many");
  expect(lci.alloc_packet_pool).toThrow(
    /LCI_ATTR_PACKET_SIZE is 'many'; it must be an integer from 64 to 65536/,
  );
  vi.stubEnv("LCI_ATTR_PACKET_SIZE", "1k");
  expect(size(lci.alloc_packet_pool_x())).toBe(1024);
  lci.set_g_default_attr({ packet_size: 512 });
  expect([
    size(lci.alloc_packet_pool_x()),
    size(lci.alloc_packet_pool_x().packet_size(256)),
  ]).toEqual([512, 256]);
  vi.unstubAllEnvs();
  expect(() => lci.set_g_default_attr({ packet_sise: 1 })).toThrow(/did you mean packet_size/);
});

test("operations without a runtime say so", () => {
  expect(lci.progress).toThrow(expect.objectContaining({ code: "LCI_FREED" }));
});

test("C and TypeScript agree on the layouts that they share", () => {
  load_base();
  const offsets = [
    Event.words,
    Event.rank,
    Event.payload,
    Event.type,
    Event.context,
    Event.result,
    Header.size,
    Header.tag_low,
    Header.tag_high,
    Header.target,
    ...Object.values(Descriptor),
  ];
  const expected = [...offsets.map((words) => words * 4), ...Object.values(Limit)];
  const actual = new Int32Array(expected.length);
  native.layouts(actual);
  expect([...actual]).toEqual(expected);
});

test("C and TypeScript agree on the heads of thread and port records", () => {
  load_base();
  const { alive, sleeping, writers, exposed, bell } = ThreadRecord;
  const offsets = [
    alive,
    sleeping,
    writers,
    exposed,
    bell,
    Shared.lock,
    Shared.state,
    PortRecord.endpoints,
    PortRecord.guard,
  ];
  const expected = [...offsets.map((words) => words * 4), State.open, State.broken];
  const actual = new Int32Array(expected.length);
  native.record_layouts(actual);
  expect([...actual]).toEqual(expected);
});
