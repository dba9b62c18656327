// Ranks that behave as ordinary programs do. The first word chooses how.
import { execSync } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, writeSync } from "node:fs";
import { createInterface } from "node:readline/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { isMainThread, Worker } from "node:worker_threads";
import * as lci from "../../src/index.ts";

const [scene, word] = process.argv.slice(2);
if (["capture", "own_worker"].includes(scene) && !isMainThread) lci.g_runtime_init_x().thread(1)();
else lci.g_runtime_init();
const [me, thread] = [lci.get_rank_me(), lci.get_thread_me()];
const LINE = `${String(thread).repeat(99)}\n`;

function compute() {
  for (const end = Date.now() + 60_000; Date.now() < end; );
  console.log("ran on");
}

/** Prints the rank's process id once all ranks are ready for a signal. */
function get_ready() {
  lci.barrier();
  console.log(`ready ${process.pid}`);
}

async function print_and_end() {
  for (let count = 0; count < 3000; count++)
    if (count % 2) process.stdout.write(LINE);
    else console.log(LINE.trim());
  if (thread === 1) {
    lci.post_send_x(me, new Uint8Array(1)).remote_thread(0)();
    compute();
  }
  lci.post_recv_x(me, new Uint8Array(1)).remote_thread(1)();
  if (word === "abort") lci.abort(5);
  process.kill(process.pid, "SIGKILL");
}

const SCENES = {
  async prompt() {
    if (me === 0) {
      const terminal = createInterface({ input: process.stdin, output: process.stdout });
      console.log(`got ${await terminal.question("Size? ")}`);
      terminal.close();
    }
    lci.barrier();
  },
  bytes() {
    const bytes = Uint8Array.from({ length: 300_000 }, (_, at) => at * 7);
    if (me === 0) writeSync(1, bytes);
  },
  by_name() {
    appendFileSync("/dev/stdout", "one\n");
    execSync("echo two >/dev/stderr; echo three", { stdio: "inherit" });
  },
  terminal() {
    const { isTTY, columns } = process.stdout;
    console.log(`${isTTY} ${columns}`);
    console.log(7);
  },
  halves() {
    for (let round = 0; round < 20; round++) {
      writeSync(1, `<${me}`);
      lci.barrier();
      writeSync(1, `${me}>\n`);
    }
  },
  last_output: print_and_end,
  own_worker() {
    if (isMainThread) new Worker(new URL(import.meta.url), { argv: [scene, word] });
    return print_and_end();
  },
  async capture() {
    if (!isMainThread) return console.log("for the parent");
    const worker = new Worker(new URL(import.meta.url), { argv: [scene], stdout: true });
    console.log(`captured ${String(await once(worker.stdout, "data")).trim()}`);
  },
  async save() {
    const alive = setInterval(() => {}, 1000);
    const told = once(process, word);
    process.on("SIGTERM", () => {});
    get_ready();
    await told;
    console.log("saving");
    await sleep(Number(process.argv[4]));
    lci.barrier();
    console.log("saved");
    clearInterval(alive);
  },
  compute() {
    get_ready();
    compute();
  },
  abort() {
    lci.barrier();
    if (me === 1 && thread === lci.get_thread_n() - 1) lci.abort(Number(word));
    compute();
  },
  place() {
    console.log(`${me}.${thread} of ${lci.get_rank_n()}.${lci.get_thread_n()}`);
  },
  parent() {
    execSync(`"$RUNTIME" "$SCRIPT" place`, {
      stdio: "inherit",
      env: { ...process.env, RUNTIME: process.execPath, SCRIPT: process.argv[1] },
    });
    SCENES.place();
  },
};

await SCENES[scene]();
lci.g_runtime_fina();
