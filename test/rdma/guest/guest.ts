// A Linux guest under qemu with two Soft-RoCE cards. It has no network card, and so no way out.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, realpathSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execute, output_of, ROOT } from "../../support/job.ts";

const IMAGE = join(ROOT, "build/guest");
const SOURCES =
  "bin c ffi node src test package.json bunfig.toml tsconfig.json build/cache/bun-lci";
/** The guest has the checkout under this name, since paths of the host may have spaces. */
const CHECKOUT = "/bun-lci";
/** All but the first three spare the emulator work. */
const KERNEL_WORDS =
  "console=ttyS0 quiet panic=-1 mitigations=off nokaslr norandmaps tsc=reliable clocksource=tsc " +
  "init_on_alloc=0 transparent_hugepage=never";
const VARIABLES = {
  XDG_CACHE_HOME: `${CHECKOUT}/build/cache`,
  BUN_OPTIONS: `--preload ${CHECKOUT}/test/rdma/guest/own_card.ts`,
  BUN_ENABLE_CRASH_REPORTING: "0",
  LCI_ASSERT: "1",
  LCI_TEST_LARGEST_MIB: "8",
  LCI_BOOTSTRAP_TIMEOUT: "400",
  // Soft-RoCE refuses the completion queue for a larger job, and fails UCX's check of addresses.
  FI_UNIVERSE_SIZE: "16",
  UCX_UD_VERBS_ETH_DGID_CHECK: "n",
  // An emulated card can be busy with one read for longer than the usual second.
  UCX_RC_TIMEOUT: "4s",
};
const LIMIT_S = 550;

const quoted = (word) => `'${String(word).replaceAll("'", "'\\''")}'`;

function share(tag, path, ...options) {
  const escaped = realpathSync(path).replaceAll(",", ",,");
  const settings = [`path=${escaped}`, `mount_tag=${tag}`, "security_model=none", ...options];
  return ["-virtfs", ["local", "multidevs=remap", ...settings].join()];
}

/** `folder` is an empty one, through which the guest gets its jobs and gives their output. */
export async function boot_guest(folder) {
  await output_of(execute(["bash", "test/rdma/guest/build.sh", IMAGE], { limit_s: LIMIT_S }));
  await output_of(execute(["tar", "-cf", join(folder, "sources.tar"), ...SOURCES.split(" ")]));
  const words = [
    // The guest ends with this process, however that ends.
    ["--pdeathsig", "KILL", "qemu-system-x86_64"],
    // Newer processors copy memory with instructions that are slow to emulate.
    "-accel tcg -cpu Nehalem -smp 2 -m 4096 -nic none".split(" "),
    "-nodefaults -display none -serial stdio -no-reboot".split(" "),
    ["-kernel", join(IMAGE, "kernel"), "-initrd", join(IMAGE, "initramfs")],
    ["-append", KERNEL_WORDS],
    share("usr", "/usr", "readonly=on"),
    share("modules", join(ROOT, "node_modules"), "readonly=on"),
    share("jobs", folder),
  ];
  const qemu = spawn("setpriv", words.flat());
  const ended = once(qemu, "close");
  let console_text = "";
  for (const stream of [qemu.stdout, qemu.stderr])
    stream.setEncoding("utf8").on("data", (text) => {
      console_text += text;
    });

  async function printed(pattern) {
    for (const end = Date.now() + LIMIT_S * 1000; !pattern.test(console_text); ) {
      if (qemu.exitCode !== null || qemu.signalCode !== null || Date.now() > end) {
        qemu.kill("SIGKILL");
        throw new Error(`The guest never printed ${pattern}. Its console:\n${console_text}`);
      }
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
    return pattern.exec(console_text);
  }

  await printed(/guest: ready/);
  let jobs = 0;
  return {
    /** As `execute` in job.ts, in the guest's checkout. */
    async execute(command, env = {}) {
      const job = `job${++jobs}`;
      const settings = Object.entries({ ...VARIABLES, ...env }).map((pair) => pair.join("="));
      const line = ["env", ...settings, ...command].map(quoted).join(" ");
      writeFileSync(join(folder, job), `cd ${CHECKOUT} && exec ${line}\n`);
      qemu.stdin.write(`${job}\n`);
      const [, code] = await printed(new RegExp(`guest: ${job} ended with (\\d+)\\s`));
      const output = (name) => readFileSync(join(folder, `${job}.${name}`), "utf8");
      return { code: Number(code), stdout: output("stdout"), stderr: output("stderr") };
    },
    async stop() {
      qemu.kill("SIGKILL");
      await ended;
    },
  };
}
