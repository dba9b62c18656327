// Bundles of a checkout. full/install.test.ts makes them from the tarball, for hosts that have nothing.
import { test } from "vitest";
import { bundle, expect_bundle_ran, project_with } from "../support/bundles.ts";
import { by_tier, ROOT, run } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();

test.each(by_tier({ main: ["bun build"], full: ["esbuild to CommonJS"] }))(
  "a job runs after %s",
  async (bundler) => {
    const args = await bundle(bundler, project_with(ROOT, new_folder()), new_folder());
    expect_bundle_ran(await run("-n 2 -t 2 --", { args }), 2, 2);
  },
);
