// What a one-sided path and the Worker that holds its socket say to each other.
import type { MessagePort } from "node:worker_threads";
import type { Interconnect } from "./interconnect.ts";

export interface Assignment {
  link: Interconnect;
  port: MessagePort;
  /** One counter: the bytes of the datagrams that the path has not received yet. */
  backlog: Int32Array;
}

export type Command = { index: number; bytes: Uint8Array } | "close";

export type Report = Uint8Array | "ready" | "closed" | { sent: number } | { problem: string };

/** What a datagram counts for in the backlog, so that empty ones are bounded too. */
export function cost_of(datagram: Uint8Array): number {
  return datagram.length + 256;
}
