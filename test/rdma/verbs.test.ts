// Both verbs routes, on two Soft-RoCE cards in one guest. Emulated ranks take seconds to start, so the
// jobs are few and small.
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { lacks_by } from "../support/backends.ts";
import { expect_cases_of, expect_clean_end, lacks, output_of } from "../support/job.ts";
import { scratch_folders } from "../support/scratch.ts";
import { boot_guest } from "./guest/guest.ts";

const ROUTES = { "ofi:verbs": "ofi:verbs", "ucx:rc": "ucx:rc_verbs" };
const LCI = ["bun", "src/cli/main.ts"];
const new_folder = scratch_folders();
const lacks_guest = process.arch !== "x64" || lacks_by("qemu-system-x86_64", "--version");

/** Root may lock any amount of memory, unless it gives up that privilege. */
const with_locked_memory = (mib) =>
  `prlimit --memlock=${mib * 2 ** 20} setpriv --bounding-set -ipc_lock`.split(" ");

describe.skipIf(lacks_guest || lacks("ucx") || lacks("ofi"))("Soft-RoCE", () => {
  const machine = {};
  beforeAll(async () => Object.assign(machine, await boot_guest(new_folder())));
  afterAll(() => machine.stop?.());

  async function bytes_on_wire() {
    const counter = "/sys/class/net/roce1/statistics/rx_bytes";
    return Number(await output_of(machine.execute(["cat", counter])));
  }

  describe.each(Object.entries(ROUTES))("%s", (backend, route) => {
    const run = (words, env, wrapper = []) =>
      machine.execute(
        [...wrapper, ...LCI, "run", "--timeout", 500, "--backend", backend, ...words.split(" ")],
        env,
      );

    const cases = (program, names = "", wrapper = []) =>
      expect_cases_of((env) =>
        run(`-n 2 ${program} ${route}`, { LCI_TEST_CASES: names, ...env }, wrapper),
      );

    test("point-to-point, with packets that cross the wire", async () => {
      const before = await bytes_on_wire();
      await cases("test/ranks/point_to_point.ts");
      expect((await bytes_on_wire()) - before).toBeGreaterThan(8 * 2 ** 20);
    });

    test("collectives", () =>
      cases("test/ranks/collective_usage.ts", "any buffer|teams go|given up midway"));

    test("stale regions, and buffers after their operations", () =>
      cases("test/ranks/faults/guarantees.ts", "stale region|its own bytes|later bytes"));

    test("devices are freed while messages arrive", async () => {
      const job = run(`-n 2 test/ranks/faults/closing_in_traffic.ts ${route} 1`, {
        LCI_LOG_LEVEL: "error",
      });
      expect_clean_end(await job, 2);
    });

    test("registrations are kept", () =>
      cases("test/ranks/registrations.ts", "twice|parts|received into|other pages|puts and gets"));

    test("memory that cannot all be locked", () =>
      cases("test/rdma/locked_memory.ts", "", with_locked_memory(256)));

    test("a random program of threads agrees with its model", async () => {
      const job = run(`-n 2 -t 2 test/ranks/faults/random_program.ts 1 1 ${route}`);
      expect_clean_end(await job, 4);
    });

    test("peers are killed before, during and after first contact", async () => {
      const folder = (await output_of(machine.execute(["mktemp", "-d"]))).trim();
      const job = run(`-n 4 --keep-going test/ranks/faults/contact_deaths.ts ${route} ${folder}`);
      const { code, stdout, stderr } = await job;
      expect([code, stdout, stderr.trim().split("\n").sort()]).toEqual([
        137,
        "finalised\n",
        [1, 2, 3].map((rank) => `lci: rank ${rank} was killed by SIGKILL`),
      ]);
    });

    test("a low `ulimit -l` is an error that names it", async () => {
      const env = { LCI_ATTR_BACKEND: backend, LCI_ATTR_DEVICE_NAME: "roce0" };
      const command = [...with_locked_memory(8), "bun", "src/cli/info/probe.ts"];
      expect(await machine.execute(command, env)).toMatchObject({
        code: 1,
        stdout: expect.stringMatching(/the limit is 8192 KiB: set `ulimit -l unlimited`/),
      });
    });
  });
});
