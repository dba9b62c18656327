// Callbacks that the offload thread loads by name.
import { isMainThread } from "node:worker_threads";
import * as lci from "../../../src/index.ts";

export const step = (name) => ({ module: new URL(import.meta.url), export: name });

/** `log[0]` counts the entries that follow it. */
export function record(_context, [log, entry]) {
  log[++log[0]] = entry;
}

export function where() {
  return isMainThread ? "main" : "worker";
}

export function fail(_context, text) {
  throw new RangeError(text);
}

export function double(context) {
  context.set("n", context.get("n") * 2);
}

export async function slowly(_context, value) {
  await new Promise((resolve) => setTimeout(resolve, 5));
  return value;
}

export function never() {
  return new Promise(() => {});
}

export function receive(context, [rank, buffer, tag]) {
  return lci.post_recv_x(rank, buffer, tag, context.comp).device(context.device)();
}

export function third_time(_context, calls) {
  return lci.idiom.make_status({ answer: ++calls[0] < 3 ? "retry" : "done" });
}

export function make_function() {
  return () => {};
}

export function exit() {
  process.exit(0);
}
