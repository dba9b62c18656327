// What a progress thread runs once its device's owner has posted a buffer in shared memory.
import { workerData } from "node:worker_threads";
import * as lci from "../index.ts";
import { Placer } from "./placer.ts";

lci.idiom.run_progress_thread((device) => new Placer(device, workerData.placer));
