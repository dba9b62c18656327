import { appendFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { execute } from "../support/job.ts";
import { copy_project, scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();

test("the reference follows the declarations, and its check names what is amiss", async () => {
  const cwd = copy_project(new_folder(), true);
  const reference = (...words) =>
    execute([process.execPath, "scripts/reference.ts", ...words], { cwd });
  const page = (name) => readFileSync(join(cwd, "docs/reference", name), "utf8");
  appendFileSync(
    join(cwd, "src/index.ts"),
    `import { builder_of, check, define_operation, param } from "./idiom.ts";
    /** Spins, unlike {@link progress}. */
    export const whirl = define_operation("whirl", {
      params: {
        /** How often. */
        turns: param.defaulted<[turns?: number]>(check.integer(1), 42),
      },
      positional: ["turns"],
      run: ({ turns }) => turns > 1,
    });
    /** The builder of whirl. */
    export const whirl_x = builder_of(whirl);`,
  );
  expect(await reference()).toMatchObject({ code: 0, stderr: "" });
  expect(page("core.md")).toContain(
    "whirl(turns?: number): boolean\n```\n\nSpins, unlike `progress`.",
  );
  expect(page("core.md")).toContain("| `turns` | `number` | `42` | How often. |");
  expect(page("core.md")).not.toContain("_freed");
  expect(page("attributes.md")).toMatch(
    /`packet_size` \| `\d+` \| an integer from 64 .* \| The bytes/,
  );

  appendFileSync(join(cwd, "src/index.ts"), "\nexport const bare = 1;");
  expect(await reference("--check")).toMatchObject({
    code: 1,
    stderr:
      "bare of bun-lci has no doc comment\ndocs/reference/core.md is stale; run `npm run reference`\n",
  });
});
