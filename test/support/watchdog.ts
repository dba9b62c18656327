// Vitest's time limit cannot end a test that blocks in the library, so another thread does.
import { Worker } from "node:worker_threads";
import { beforeEach } from "vitest";

const LIMIT_S = 120;
const watchdog = new Worker(
  `let timer;
  require("node:worker_threads").parentPort.on("message", (name) => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      require("node:fs").writeSync(2, name + " hangs: it has run for ${LIMIT_S} s\\n");
      process.kill(process.pid, "SIGKILL");
    }, ${LIMIT_S * 1000});
  });`,
  { eval: true, execArgv: [] },
);
watchdog.unref();

beforeEach(({ task }) => watchdog.postMessage(task.fullName));
