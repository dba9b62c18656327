import { describe, expect, test, vi } from "vitest";
import { lacks_by } from "../support/backends.ts";
import {
  expect_cases_on_hosts,
  HOSTS_SCRIPT,
  isolated,
  lacks_hosts,
  on_hosts,
} from "../support/hosts.ts";
import { expect_clean_end, lacks } from "../support/job.ts";

vi.setConfig({ maxConcurrency: 2 });

const SCENES = "test/ranks/cluster.ts";
const SUITE = "test/ranks/point_to_point.ts";
const no_hosts = lacks_hosts();

function routes_of({ stdout }) {
  const lines = stdout.trim().split("\n").sort();
  return lines.map((line) => line.split(": ")[1]);
}

for (const library of ["ucx", "ofi"]) {
  const route = `${library}:tcp`;
  const backend = library === "ucx" ? "auto" : library;
  const env = { LCI_ATTR_SHM_ENABLE: "true" };

  describe.concurrent.skipIf(no_hosts || lacks(library))(`hosts joined by ${library}`, () => {
    const two_by_two = { hosts: 2, ranks_per_host: 2, backend, env };
    const impatient = { ranks_per_host: 1, backend, env: { LCI_HOST_TIMEOUT: "5" } };

    test("a rank that is stopped for 10 s is not dead", async () => {
      expect_clean_end(await on_hosts({ ...impatient, hosts: 2 }, SCENES, "stopped"), 2);
    });

    test("point-to-point on two hosts of two ranks", async () => {
      await expect_cases_on_hosts(two_by_two, SUITE, `${route}/2`);
    });

    test("a host that is cut off is noticed in time, on both sides", async () => {
      expect_clean_end(await on_hosts({ ...impatient, hosts: 3 }, SCENES, "cut"), 3);
    });

    test("neighbours share memory, and the others use the network", async () => {
      const result = await on_hosts(two_by_two, SCENES, "report");
      const [first, second] = [`shm,shm,${route},${route}`, `${route},${route},shm,shm`];
      expect(routes_of(result), result.stderr).toEqual([first, first, second, second]);
    });

    test("threads reach each other", async () => {
      const shape = { hosts: 2, ranks_per_host: 1, threads: 2, backend, env };
      expect_clean_end(await on_hosts(shape, "test/ranks/threads.ts"), 4);
    });

    test("the survivors of a rank on another host go on", async () => {
      const result = await on_hosts({ ...impatient, hosts: 3 }, SCENES, "death", 2);
      expect(result).toEqual({ code: 137, stdout: "finalised\nfinalised\n", stderr: "" });
    });
  });
}

describe.concurrent.skipIf(no_hosts || lacks("ucx"))("what counts as one host", () => {
  const alone = Array.from({ length: 3 }, (_, me) =>
    [0, 1, 2].map((rank) => (rank === me ? "shm" : "ucx:tcp")).join(),
  );
  const on_loopback = (wrapper) =>
    isolated(
      ["bash", HOSTS_SCRIPT, "switch", 0, "bash", HOSTS_SCRIPT, "start", 0, 3]
        .concat(wrapper)
        .concat(process.execPath, SCENES, "report"),
      { MASTER_ADDR: "127.0.0.1", MASTER_PORT: "7000", WORLD_SIZE: "3", UCX_TLS: "tcp" },
    );

  test("ranks with different host names share memory", async () => {
    const rename = 'echo "node$RANK" >/proc/sys/kernel/hostname; exec "$@"';
    const result = await on_loopback(["unshare", "--uts", "sh", "-c", rename, "sh"]);
    expect(routes_of(result), result.stderr).toEqual(Array(3).fill("shm,shm,shm"));
  });

  test("ranks that see each other, but may not open each other's files, do not", async () => {
    const result = await on_loopback(["unshare", "--user", "--map-root-user"]);
    expect(routes_of(result), result.stderr).toEqual(alone);
  });

  test('the backend "shm" is refused across hosts', async () => {
    const shape = { hosts: 2, ranks_per_host: 1, backend: "shm" };
    const { stderr } = await on_hosts(shape, SCENES, "plain");
    expect(stderr).toContain("rank 0 shares no memory with rank 1");
  });

  const no_mpich = lacks_by("which", "mpiexec.mpich");
  test.skipIf(no_mpich)(
    "under mpiexec, the directory listens where other hosts reach it",
    async () => {
      const enter = `exec bash "${HOSTS_SCRIPT}" enter $PMI_RANK "$@"`;
      const mpiexec = ["mpiexec.mpich", "-iface", "lo", "-n", 3, "sh", "-c", enter, "sh"];
      const rank = [process.execPath, SCENES, "report"];
      const result = await isolated(["bash", HOSTS_SCRIPT, "switch", 3, ...mpiexec, ...rank]);
      expect(routes_of(result), result.stderr).toEqual(alone);
    },
  );
});
