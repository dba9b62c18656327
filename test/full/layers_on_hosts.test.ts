import { describe, expect, test } from "vitest";
import { expect_cases_on_hosts, lacks_hosts, on_hosts } from "../support/hosts.ts";
import { expect_clean_end, lacks } from "../support/job.ts";
import { test_examples } from "../support/task_examples.ts";

const program = (name) => `test/ranks/${name}.ts`;
const APART = { hosts: 2, ranks_per_host: 1 };
const WITH_NEIGHBOURS = { hosts: 2, ranks_per_host: 2 };

describe.skipIf(lacks_hosts() || lacks("ucx"))("hosts joined by UCX", () => {
  test.each(["mailbox/cases", "shmem/cases", "stream/transfers", "stream/adapters"])(
    "%s, with neighbours",
    (name) => expect_cases_on_hosts(WITH_NEIGHBOURS, program(name), "ucx:tcp/2"),
  );

  test("mailboxes of peers that have gone to finalise", async () => {
    const job = await on_hosts(WITH_NEIGHBOURS, program("mailbox/finalising"));
    expect(job).toEqual({ code: 0, stdout: "passed\n".repeat(4), stderr: "" });
  });

  test("streams of peers that finalise without closing", async () => {
    expect_clean_end(await on_hosts(WITH_NEIGHBOURS, program("stream/finalising")), 4);
  });

  test("tasks", () => {
    const shape = { ...APART, threads: 2, env: { TASK_SEEDS: "4" } };
    return expect_cases_on_hosts(shape, program("tasks/cases"), "ucx:tcp");
  });

  test_examples((...words) => on_hosts(WITH_NEIGHBOURS, ...words));

  test("collectives go by host", async () => {
    const shape = { hosts: 2, ranks_per_host: 3 };
    expect_clean_end(await on_hosts(shape, program("collective_hosts")), 6);
    expect_clean_end(
      await on_hosts({ hosts: 3, ranks_per_host: 2 }, program("collective_options")),
      6,
    );
    expect_clean_end(await on_hosts({ ...APART, threads: 2 }, program("collective_options")), 4);
  });

  test("paths", async () => expect_clean_end(await on_hosts(APART, program("path/hosts")), 2));
});

describe.skipIf(lacks_hosts() || lacks("ofi"))("hosts joined by libfabric", () => {
  test.each(["mailbox/cases", "stream/transfers"])("%s", (name) =>
    expect_cases_on_hosts({ ...APART, backend: "ofi:tcp" }, program(name), "ofi:tcp"),
  );
});
