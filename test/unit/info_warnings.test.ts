import { expect, test } from "vitest";
import { warnings_of } from "../../src/cli/info/warnings.ts";

const FINE = { versions: { ucx: "1.14.1", libfabric: "2.1.0" }, cards: [], chosen: undefined };

test.each([
  ["1.13.1", null, [/^UCX 1\.13\.1 can abort/]],
  ["1.14.0", "1.9.1", [/^UCX 1\.14\.0/, /libfabric 1\.9\.1 can hang/]],
  ["1.14.1", "1.17.0", [/libfabric 1\.17\.0/]],
  ["1.20.0", "1.18.0", []],
  [null, "2.0.0", []],
])("UCX %s and libfabric %s", (ucx, libfabric, warnings) => {
  expect(warnings_of({ ...FINE, versions: { ucx, libfabric } })).toEqual(
    warnings.map((pattern) => expect.stringMatching(pattern)),
  );
});

test.each([
  [{ works: true, route: "ucx:rc_mlx5" }, []],
  [{ works: true, route: "ofi:verbs" }, []],
  [{ works: true, route: "ucx:tcp" }, [/RDMA \(mlx5_0\).* takes the route ucx:tcp/]],
  [{ works: false, reason: "no port is up" }, [/fails \(no port is up\)/]],
])("a card, and %j", (outcome, warnings) => {
  const chosen = { backend: "auto", ...outcome };
  expect(warnings_of({ ...FINE, chosen })).toEqual([]);
  expect(warnings_of({ ...FINE, cards: ["mlx5_0"], chosen })).toEqual(
    warnings.map((pattern) => expect.stringMatching(pattern)),
  );
});
