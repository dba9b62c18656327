import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bundle, expect_bundle_ran, project_with } from "../support/bundles.ts";
import { execute } from "../support/job.ts";
import { copy_project, scratch_folders } from "../support/scratch.ts";

const new_folder = scratch_folders();

test("a bundle carries the shims' sources, and after `lci build --embed` the shims", async () => {
  const checkout = copy_project(new_folder(), true);
  const project = project_with(checkout, new_folder());
  const with_sources = await bundle("bun build", project, new_folder());
  const [compiling, bare] = [{ CFLAGS: "-O0 -g0" }, { CC: "no-such-cc" }];
  const on_host = (command, env) =>
    execute(command, { cwd: "/", env: { ...env, XDG_CACHE_HOME: new_folder() } });
  const build = [process.execPath, join(checkout, "bin/lci.js"), "build", "--embed", "base"];
  expect((await on_host(build, compiling)).stdout).toContain("embedded in");
  const with_shims = await bundle("bun build", project, new_folder());
  rmSync(checkout, { recursive: true });

  expect((await on_host(with_sources, bare)).stderr).toMatch(/no C compiler.*lci build --embed/);
  expect_bundle_ran(await on_host(with_sources, compiling), 1, 1);
  expect_bundle_ran(await on_host(with_shims, bare), 1, 1);
});
