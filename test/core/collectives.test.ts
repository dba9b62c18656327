import { test } from "vitest";
import { describe_backends, expect_cases, expect_clean_end, run } from "../support/job.ts";

describe_backends((backend, route) => {
  test("types, forms, teams and mistakes on 3 ranks", () =>
    expect_cases(`-n 3 --backend ${backend} test/ranks/collective_usage.ts ${route}`));
});

test("every algorithm on 3 ranks", () =>
  expect_cases("-n 3 test/ranks/collective_algorithms.ts shm"));

test("a rank that skips a collective and finalises fails it, and no earlier one", async () => {
  expect_clean_end(await run("-n 4 test/ranks/collective_skipped.ts"), 4);
});
