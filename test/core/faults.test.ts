import { expect, test } from "vitest";
import { describe_backends, expect_cases, expect_clean_end, ROUTES, run } from "../support/job.ts";

const FAULTS = "test/ranks/faults";

describe_backends((backend, route) => {
  const seed = Object.keys(ROUTES).indexOf(backend);
  const on = (words, options) => run(`--backend ${backend} ${words}`, options);

  test("a survivor is told of a killed peer", async () => {
    const result = await on("-n 2 --keep-going --tag-output test/ranks/endings.ts kill");
    expect(result).toMatchObject({ code: 137, stdout: expect.stringContaining("[0] survived\n") });
  });

  test("a random program agrees with its model", async () => {
    expect_clean_end(await on(`-n 2 -t 2 ${FAULTS}/random_program.ts ${seed} 12`), 4);
  });

  test("a random mix of features loses nothing, and its accounts balance", async () => {
    expect_clean_end(await on(`-n 2 -t 2 ${FAULTS}/random_mix.ts ${seed} 4`));
  });

  test("the guarantees hold where features meet", () =>
    expect_cases(`--backend ${backend} -n 2 ${FAULTS}/guarantees.ts ${route}`));

  test("what a thread sends last reaches a thread that computes", async () => {
    expect_clean_end(await on(`-n 2 -t 2 ${FAULTS}/last_words.ts`), 4);
  });
});
