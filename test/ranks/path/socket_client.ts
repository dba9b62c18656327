// A hand-made Worker with the client's end of a Socket path, which names no thread.
import { workerData as port } from "node:worker_threads";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";

lci.g_runtime_init_x().thread(1)();
const path = paths.path_create(`Socket -client -IP=127.0.0.1 -port=${port}`, "B", [4], [10]);
paths.path_send(path);
paths.path_destroy(path);
lci.g_runtime_fina();
