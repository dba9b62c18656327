// A Worker that starts a long send on a socket, and finalises without waiting for it.
import { workerData } from "node:worker_threads";
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";

const { interconnect, size } = workerData;
lci.g_runtime_init_x().thread(2)();
paths.path_send(paths.path_create_x(interconnect, "A", [size]).nonblocking(true)());
lci.g_runtime_fina();
