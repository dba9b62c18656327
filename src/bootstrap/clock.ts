// The library's clock, which a test's fake timers do not stop.
import { performance } from "node:perf_hooks";
import { native } from "../../ffi/base.ts";

const runtime_clock = performance.now.bind(performance);

/** `bun test` fakes every clock of the runtime itself. Nothing is timed before the shim is loaded. */
const shim_clock = (): number => native.process_clock?.() ?? runtime_clock();

/** Milliseconds since some fixed time. Unlike `performance.now`, it runs on under fake timers. */
export const clock_ms: () => number = process.versions.bun ? shim_clock : runtime_clock;
