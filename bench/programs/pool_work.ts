// The empty task of pools.ts, for bun-lci.
import { define_task } from "../../src/tasks/index.ts";

define_task("empty", () => {});
