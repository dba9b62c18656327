// What a progress thread runs, unless a library has given its device a script.
import { run_progress_thread } from "./progress_scripts.ts";

run_progress_thread();
