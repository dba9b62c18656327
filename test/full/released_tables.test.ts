// Output that scripts written for the last release may read. interface.test.ts holds its names.
import { expect, test } from "vitest";
import { lci, output_of } from "../support/job.ts";

test.each([
  ["pingpong", "route size median_us p99_us per_second"],
  ["atomic", "route size median_us p99_us way"],
  ["barrier", "route ranks algorithm size median_us p99_us"],
])("the table of lci bench %s keeps its columns in their places", async (name, released) => {
  const [heading] = (await output_of(lci("bench", name, "--iters", 10))).split("\n");
  const columns = released.split(" ");
  expect(heading.trim().split(/ +/).slice(0, columns.length)).toEqual(columns);
});
