import { describe, expect, test } from "vitest";
import { lacks } from "./support/job.ts";
import { expect_clean_end, ROUTES, run } from "./support/spawn.ts";

for (const [seed, [backend, route]] of Object.entries(ROUTES).entries()) {
  describe.skipIf(lacks(backend))(backend, () => {
    test("four threads on each of two ranks, over every mapping", async () => {
      expect_clean_end(
        await run(`-n 2 -t 4 --backend ${backend} test/ranks/sharing.ts ${seed}`),
        8,
      );
    });

    test("a progress thread finishes transfers while both ranks compute", async () => {
      expect_clean_end(await run(`-n 2 --backend ${backend} test/ranks/strong_progress.ts`), 2);
    });

    test("promises, time-outs and values", async () => {
      expect_clean_end(await run(`-n 2 --backend ${backend} test/ranks/async.ts ${route}`));
    });
  });
}

test("point-to-point with every resource shared", async () => {
  const env = { LCI_ATTR_SHARED: "1" };
  expect_clean_end(await run("-n 2 test/ranks/point_to_point.ts shm", { env }));
});

test.for(["shm", "ucx:tcp"])(
  "on %s, only what is awaited keeps a process alive",
  async (backend, { skip }) => {
    skip(lacks(backend));
    const result = await run(`-n 2 --backend ${backend} test/ranks/lifetime.ts`);
    expect(result).toEqual({ code: 0, stdout: "late\n", stderr: "" });
  },
);

test("the example of threads", async () => {
  expect((await run("-n 2 -t 3 examples/threads.ts")).stdout).toBe(
    "the squares add up to 332833500\n",
  );
});

test("the example of promises", async () => {
  expect((await run("-n 2 examples/promises.ts")).stdout).toBe("mean 2\nLCI_TIMEOUT\n");
});
