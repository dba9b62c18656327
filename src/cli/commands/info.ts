import { spawnSync } from "node:child_process";
import { release } from "node:os";
import { check_platform, shim_path } from "../../../ffi/build.ts";
import { compiler_version, library_version, SHIMS } from "../../../ffi/compile.ts";
import { package_version } from "../../../ffi/root.ts";
import { table } from "../../bench/table.ts";
import { detected_launcher } from "../../bootstrap/launch.ts";
import {
  ATTRIBUTES,
  type AttributeName,
  default_attribute,
  warn_of_unknown_variables,
} from "../../core/base/attributes.ts";
import { Flags, UsageError } from "../flags.ts";
import {
  backend_reports,
  cards_in,
  RDMA_DEVICES,
  report_between_hosts,
  shim_fault,
} from "../info/backends.ts";
import { check_reports } from "../info/machine.ts";
import { warnings_of } from "../info/warnings.ts";
import { ProgressLine } from "../progress_line.ts";
import { find_runtime, OWN_RUNTIME, type Runtime } from "../runtimes.ts";

export const usage = "lci info [--json]";

export function details(): string {
  return `Prints versions, the backends that work here and why the others do not, the launcher,
each attribute with its source, checks of the machine, and warnings. Each backend is tried
in a job of two ranks. The exit code is 1 if none works.`;
}

function version_of(runtime: Runtime): string | null {
  const program = find_runtime(runtime);
  const answer = program && spawnSync(program, ["--version"], { encoding: "utf8" });
  return answer && answer.status === 0 ? answer.stdout.trim().replace(/^v/, "") : null;
}

function attribute_report(name: AttributeName) {
  try {
    const { value = null, source } = default_attribute(name);
    return { name, value, source };
  } catch (error) {
    return { name, error: (error as Error).message };
  }
}

async function gather() {
  const backends = await backend_reports();
  const cards = cards_in(RDMA_DEVICES);
  const chosen = cards.length > 0 ? await report_between_hosts(backends) : undefined;
  const libraries = {
    ucx: library_version("ucx") ?? null,
    libfabric: library_version("ofi") ?? null,
  };
  return {
    versions: {
      "bun-lci": package_version(),
      bun: version_of("bun"),
      node: version_of("node"),
      linux: `${release()} ${process.arch}`,
      compiler: compiler_version() ?? null,
      ...libraries,
      pmix: library_version("pmix") ?? null,
    },
    runtime: OWN_RUNTIME,
    launcher: detected_launcher(),
    shims: Object.fromEntries(
      SHIMS.map((shim) => [shim, shim_fault(shim) === undefined ? shim_path(shim) : null]),
    ),
    backends,
    attributes: (Object.keys(ATTRIBUTES) as AttributeName[]).map(attribute_report),
    checks: check_reports(),
    warnings: warnings_of({ versions: libraries, cards, chosen }),
  };
}

function section(title: string, rows: string[][]): string {
  return [title, ...table(rows, "left")].join("\n  ");
}

function pairs(values: Record<string, string | null>, absent: string): string[][] {
  return Object.entries(values).map(([name, value]) => [name, value ?? absent]);
}

function as_text(report: Awaited<ReturnType<typeof gather>>): string {
  const { runtime, launcher } = report;
  return [
    section("Versions", pairs(report.versions, "not found")),
    section("Jobs", Object.entries({ runtime, launcher })),
    section("Shims", pairs(report.shims, "cannot be built")),
    section(
      "Backends",
      report.backends.map(({ backend, works, route, reason }) =>
        works ? [backend, "works", `route ${route}`] : [backend, "no", String(reason)],
      ),
    ),
    section(
      "Attributes",
      report.attributes.map(({ name, value, source, error }) =>
        error === undefined
          ? [name, value === null ? "unset" : JSON.stringify(value), source]
          : [name, "INVALID", error],
      ),
    ),
    section(
      "Machine",
      report.checks.map(({ check, ok, found, remedy }) =>
        ok ? [check, "ok", found] : [check, "POOR", `${found}; ${remedy}`],
      ),
    ),
    ...(report.warnings.length > 0 ? [["Warnings", ...report.warnings].join("\n  ")] : []),
  ].join("\n\n");
}

export async function main(words: string[]): Promise<number> {
  const flags = new Flags(words, [], ["--json"]);
  if (flags.rest.length > 0) throw new UsageError(`unexpected "${flags.rest[0]}"`);
  check_platform();
  warn_of_unknown_variables();
  const progress = new ProgressLine("trying the backends");
  const report = await gather().finally(() => progress.stop());
  console.log(flags.has("--json") ? JSON.stringify(report, null, 2) : as_text(report));
  return report.backends.some(({ works }) => works) ? 0 : 1;
}
