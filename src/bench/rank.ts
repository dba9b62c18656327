// The script of the ranks that `lci bench` starts.
import { load_benchmark } from "./benchmark.ts";
import { type Run, run_benchmark } from "./job.ts";

const run: Run = JSON.parse(process.argv[2]);
process.exitCode = await run_benchmark(await load_benchmark(run.name), run);
