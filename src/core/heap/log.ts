import { here } from "./thread.ts";

const LOG_LEVELS = ["error", "warn", "info", "debug"] as const;

/** `LCI_LOG_LEVEL` chooses how much is written to standard error; the default is `warn`. */
export function log(level: (typeof LOG_LEVELS)[number], text: () => string): void {
  const chosen = LOG_LEVELS.indexOf(process.env.LCI_LOG_LEVEL?.toLowerCase() as typeof level);
  if (LOG_LEVELS.indexOf(level) > (chosen < 0 ? LOG_LEVELS.indexOf("warn") : chosen)) return;
  console.error(`lci ${level} [rank ${here.job?.rank} thread ${here.job?.thread}]: ${text()}`);
}
