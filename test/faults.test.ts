import { describe, expect, test } from "vitest";
import { lacks } from "./support/job.ts";
import { expect_clean_end, ROUTES, run } from "./support/spawn.ts";

const FAULTS = "test/ranks/faults";
const BACKENDS = Object.keys(ROUTES);

for (const [seed, backend] of BACKENDS.entries()) {
  const on = (words, options) => run(`--backend ${backend} ${words}`, options);

  describe.skipIf(lacks(backend))(backend, () => {
    test("peers die in six ways, and the survivors go on", async () => {
      const { code, stdout, stderr } = await on(`-n 8 --keep-going ${FAULTS}/deaths.ts`);
      expect(stderr.trim().split("\n").sort()).toEqual([
        ...[2, 3, 4, 5].map((rank) => `lci: rank ${rank} was killed by SIGKILL`),
        "lci: rank 6 was killed by SIGSEGV",
      ]);
      expect([code, stdout]).toEqual([137, "finalised\nfinalised\n"]);
    });

    test("Workers throw and are terminated", async () => {
      expect_clean_end(await on(`${FAULTS}/workers.ts ${backend === "shm" ? 15 : 3}`));
    });

    test("floods are held back, arrive in order and starve nobody", async () => {
      const count = backend === "shm" ? 2_000_000 : 60_000;
      expect_clean_end(await on(`-n 3 ${FAULTS}/floods.ts ${count}`), 3);
    });

    test("messages that make no sense do no harm", async () => {
      expect_clean_end(await on(`-n 2 ${FAULTS}/nonsense.ts ${backend === "shm" ? 30_000 : 3000}`));
    });

    test.each([
      ["", {}],
      [", shared and coalesced", { LCI_ATTR_SHARED: "1", LCI_ATTR_COALESCE: "1" }],
    ])("a random program agrees with its model%s", async (_, env) => {
      expect_clean_end(await on(`-n 2 -t 2 ${FAULTS}/random_program.ts ${seed} 12`, { env }), 4);
    });

    test("cycles of devices and regions leave nothing behind", async () => {
      const growth = JSON.parse(
        (await on(`${FAULTS}/cycles.ts ${backend === "shm" ? 1000 : 40}`)).stdout,
      );
      expect(growth.descriptors).toBe(0);
      expect(growth.mappings).toBeLessThan(30);
    });

    test("what a thread sends last reaches a thread that computes", async () => {
      expect_clean_end(await on(`-n 2 -t 2 ${FAULTS}/last_words.ts`), 4);
    });
  });
}

test.concurrent.for(BACKENDS)(
  "a peer that is stopped for 10 s is not dead on %s",
  async (backend, { skip }) => {
    skip(lacks(backend));
    expect_clean_end(await run(`--backend ${backend} -n 2 ${FAULTS}/stopped.ts`), 2);
  },
);
