// What a path and the Worker that holds its UDP or TCP socket say to each other.
import type { MessagePort } from "node:worker_threads";
import type { Interconnect } from "./interconnect.ts";
import type { Endpoint } from "./settings.ts";

/** What one end of a TCP path first tells the other. */
export interface Hello {
  endpoint: Endpoint;
  sends: number;
  /** The sizes of its receive buffers. */
  receives: number[];
}

export interface Assignment {
  link: Interconnect;
  port: MessagePort;
  /** One counter: the bytes of the messages that the path has not received yet. */
  backlog: Int32Array;
  /** Without it the path is one-sided. */
  hello: Hello | undefined;
}

export type Message = { index: number; offset: number; bytes: Uint8Array };

export type Command = Message | "resume" | "close";

export type Report =
  | Message
  | { connected: Hello | undefined }
  | { sent: number }
  /** The connection has broken, or cannot be made. */
  | { lost: string }
  | { problem: string }
  /** The other end sends no more; all of this end's bytes have left; the socket is gone. */
  | "ended"
  | "flushed"
  | "closed";

export const MAX_BACKLOG_BYTES = 4 * 2 ** 20;

/** What a message counts for in the backlog, so that empty ones are bounded, and huge ones fit. */
export function cost_of(message: Uint8Array): number {
  return Math.min(message.length, MAX_BACKLOG_BYTES) + 256;
}
