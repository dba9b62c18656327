// Holds the socket of a path to another program. Between two of these, each end first sends its
// `Hello` as a line of JSON, and then messages: index, size and offset as 32-bit words, and the bytes.
// A one-sided path sends and receives bare bytes.
import { connect, createServer, type Socket } from "node:net";
import { workerData } from "node:worker_threads";
import {
  type Assignment,
  type Command,
  cost_of,
  type Hello,
  MAX_BACKLOG_BYTES,
  type Message,
  type Report,
} from "./socket_protocol.ts";

const MAGIC = "bun-lci path 1 ";
const MAX_HELLO_BYTES = 2 ** 16;
const HEADER_BYTES = 12;
const RETRY_MS = 50;
/** A caller that has not said hello by then is dropped. */
const HELLO_TIMEOUT_MS = 10_000;
/** These say that the server is not there yet. */
const ABSENT = ["ECONNREFUSED", "ECONNRESET", "EHOSTUNREACH", "ETIMEDOUT", "EPIPE"];

const { link, port, backlog, hello } = workerData as Assignment;
const address = { host: link.flags.IP, port: Number(link.flags.port) };
const server = "server" in link.flags ? createServer({ allowHalfOpen: true }, greet) : undefined;
const candidates = new Set<Socket>();
let peer: Socket | undefined;
let is_closing = false;

function report(what: Report, transferred: ArrayBuffer[] = []): void {
  port.postMessage(what, transferred);
}

function deliver(index: number, offset: number, bytes: Uint8Array<ArrayBuffer>): void {
  if (is_closing) return;
  if (Atomics.add(backlog, 0, cost_of(bytes)) + cost_of(bytes) > MAX_BACKLOG_BYTES) peer?.pause();
  report({ index, offset, bytes }, [bytes.buffer]);
}

/** Gives a function that takes the next bytes. No size is trusted before it is checked. */
function message_reader(socket: Socket, { receives }: Hello): (chunk: Uint8Array) => void {
  const header = Buffer.alloc(HEADER_BYTES);
  let [target, filled]: [Uint8Array, number] = [header, 0];
  return (chunk) => {
    for (let at = 0; !socket.destroyed; filled = 0) {
      const part = chunk.subarray(at, at + target.length - filled);
      target.set(part, filled);
      at += part.length;
      filled += part.length;
      if (filled < target.length) return;
      const [index, size, offset] = [0, 4, 8].map((word) => header.readUInt32LE(word));
      if (target !== header) {
        deliver(index, offset, target as Uint8Array<ArrayBuffer>);
        target = header;
      } else if (size + offset <= receives[index]) {
        target = new Uint8Array(size);
      } else {
        socket.destroy(
          new Error(`it sent ${size} bytes at ${offset} for buffer ${index}, which do not fit`),
        );
      }
    }
  };
}

function hello_in(line: string): Hello | undefined {
  try {
    const { endpoint, sends, receives } = JSON.parse(line.slice(MAGIC.length));
    const is_sound = line.startsWith(MAGIC) && [sends, ...receives].every(Number.isSafeInteger);
    return is_sound ? { endpoint, sends, receives } : undefined;
  } catch {
    return undefined;
  }
}

function adopt(socket: Socket, theirs: Hello | undefined, rest: Uint8Array): void {
  peer = socket.setNoDelay(true).setKeepAlive(true, 10_000).setTimeout(0);
  candidates.delete(socket);
  stop_meeting();
  report({ connected: theirs });
  const read = hello
    ? message_reader(socket, hello)
    : (chunk: Uint8Array) => deliver(0, 0, new Uint8Array(chunk));
  socket.on("data", read).on("end", () => report("ended"));
  socket.on("error", ({ message }) => report({ lost: message }));
  socket.on("close", () => report("closed"));
  if (rest.length > 0) read(rest);
}

function stop_meeting(): void {
  server?.close();
  for (const socket of candidates) socket.destroy();
}

function greet(socket: Socket): void {
  socket.on("error", () => {});
  if (peer !== undefined || is_closing) return void socket.destroy();
  if (hello === undefined) return void adopt(socket, undefined, new Uint8Array(0));
  candidates.add(socket.on("close", () => candidates.delete(socket)));
  socket.setTimeout(HELLO_TIMEOUT_MS, () => socket.destroy());
  const say_hello = () => socket.write(`${MAGIC}${JSON.stringify(hello)}\n`);
  const give_up = () => socket.destroy();
  if (server === undefined) say_hello();
  let heard = Buffer.alloc(0);
  socket.on("end", give_up).on("data", function listen(chunk: Buffer) {
    heard = Buffer.concat([heard, chunk]);
    const end = heard.indexOf("\n");
    if (end < 0 && heard.length <= MAX_HELLO_BYTES) return;
    const theirs = end < 0 ? undefined : hello_in(heard.toString("utf8", 0, end));
    if (theirs === undefined) {
      // A server goes on waiting for the right caller.
      if (server === undefined)
        report({ problem: "the server is no path of this library; use OneSidedSocket" });
      return void socket.destroy();
    }
    // Only to the caller that it takes, so that no other believes itself connected.
    if (server !== undefined) say_hello();
    adopt(socket.off("data", listen).off("end", give_up), theirs, heard.subarray(end + 1));
  });
}

function call(): void {
  if (is_closing) return;
  const socket = connect({ ...address, allowHalfOpen: true }, () => greet(socket));
  candidates.add(socket);
  socket.on("error", ({ code = "", message }: NodeJS.ErrnoException) => {
    if (peer === undefined && !ABSENT.includes(code)) report({ problem: message });
  });
  socket.on("close", () => {
    candidates.delete(socket);
    if (peer === undefined) setTimeout(call, RETRY_MS);
  });
}

function send(socket: Socket, { index, offset, bytes }: Message): void {
  const header = Buffer.alloc(hello ? HEADER_BYTES : 0);
  if (hello)
    for (const [at, word] of [index, bytes.length, offset].entries())
      header.writeUInt32LE(word, 4 * at);
  socket.cork();
  socket.write(header);
  socket.write(bytes, (error) => report(error ? { lost: error.message } : { sent: index }));
  socket.uncork();
}

port.on("message", (command: Command) => {
  if (typeof command !== "string") return send(peer as Socket, command);
  peer?.resume();
  if (command === "resume") return;
  is_closing = true;
  port.unref();
  stop_meeting();
  if (peer === undefined) return report("closed");
  // What still comes is read and dropped, as closing on unread bytes would reset the connection.
  peer.end(() => report("flushed"));
});

if (server === undefined) call();
else server.on("error", ({ message }) => report({ problem: message })).listen(address);
