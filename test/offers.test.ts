// Which of fi_getinfo's offers the libfabric backend takes, on machines that the tests do not have.
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { execute, lacks, output_of } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const CHOICE = join(scratch_folders()(), "choice");
const VERBS = "verbs;ofi_rxm IB-0xfe80000000000000";

describe.skipIf(lacks("ofi"))("the offer that is chosen", () => {
  const sources = ["test/offers/choice.c", "c/ofi/choice.c"];
  beforeAll(() => output_of(execute(["cc", "-Wall", "-D_GNU_SOURCE", "-o", CHOICE, ...sources])));

  test.each([
    ["soft_roce", 17, "", "", "", `${VERBS} rxe0 192.0.2.1`],
    ["soft_roce", 17, "", "roce1", "rxe1", `${VERBS} rxe1 192.0.2.2`],
    ["soft_roce", 17, "verbs", "rxe1", "", `${VERBS} rxe1 192.0.2.2`],
    ["soft_roce", 17, "tcp", "roce1", "rxe1", "tcp;ofi_rxm 192.0.2.0/24 roce1"],
    ["soft_roce", 17, "tcp", "lo", "", "tcp;ofi_rxm 127.0.0.1/32 lo"],
    ["soft_roce", 17, "tcp", "rxe0", "", "none"],
    ["two_ports", 17, "", "", "", `${VERBS} mlx4_0 192.0.2.1`],
    ["two_ports", 17, "", "ib1", "mlx4_0", `${VERBS} mlx4_0 198.51.100.1`],
    ["two_ports", 17, "", "ib1.8001", "", `${VERBS} mlx4_0 203.0.113.1`],
    ["efa", 22, "", "", "", "efa efa rdmap16s27-rdm"],
    ["efa", 22, "efa", "eth1", "rdmap32s27", "efa efa rdmap32s27-rdm"],
    ["efa", 22, "tcp", "eth0", "", "tcp 192.0.2.0/24 eth0"],
  ])("%s on 1.%i, for provider %j and device %j", async (offers, minor, ...wish) => {
    const expected = wish.pop();
    const chosen = await output_of(execute([CHOICE, `test/offers/${offers}.txt`, minor, ...wish]));
    expect(chosen.replace("offer ", "").slice(0, expected.length)).toBe(expected);
  });
});
