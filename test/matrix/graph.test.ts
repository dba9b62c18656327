import { test } from "vitest";
import { describe_backends, expect_cases } from "../support/job.ts";

describe_backends((backend, route) => {
  const ranks = backend === "shm" ? 3 : 2;
  test.each(["in_place", "offload"])(`graphs and streams on ${ranks} ranks, %s`, (place) =>
    expect_cases(`-n ${ranks} --backend ${backend} test/ranks/graph/cases.ts ${route} ${place}`),
  );
});
