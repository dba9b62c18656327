// Holds the socket of a one-sided path. A socket needs an event loop, and the path's own thread may
// sit in a blocking call.
import { createSocket } from "node:dgram";
import { workerData } from "node:worker_threads";
import { ANY_ADDRESS } from "./interconnect.ts";
import {
  type Assignment,
  type Command,
  cost_of,
  MAX_BACKLOG_BYTES,
  type Report,
} from "./socket_protocol.ts";

/** These only say that a datagram was dropped, which a one-sided path allows. */
const DROPS = ["ECONNREFUSED", "EHOSTUNREACH", "EAGAIN", "ENOBUFS"];

const { link, port, backlog } = workerData as Assignment;
const { IP = "", group, TTL = 1, rcvbuf } = link.flags;
const [udp_port, sends] = [Number(link.flags.port), link.endpoint === "A"];
const socket = createSocket({ type: "udp4", reuseAddr: "reuse" in link.flags });
let unsent = 0;
let is_closing = false;

function report(what: Report): void {
  port.postMessage(what);
}

function report_error(error: NodeJS.ErrnoException): void {
  if (!DROPS.includes(error.code ?? "")) report({ problem: error.message });
}

function configure(): void {
  if (rcvbuf !== undefined) socket.setRecvBufferSize(Number(rcvbuf));
  if (group === undefined) return;
  if (!sends) {
    socket.addMembership(group, IP);
    return;
  }
  socket.setMulticastInterface(IP);
  if (TTL === "0" && process.versions.bun) throw new Error("Bun cannot set -TTL=0");
  socket.setMulticastTTL(Number(TTL));
  socket.setMulticastLoopback(!("noLoopback" in link.flags));
}

function close_if_due(): void {
  if (!is_closing || unsent > 0) return;
  socket.close(() => {
    report("closed");
    port.unref();
  });
}

function send(index: number, bytes: Uint8Array): void {
  socket.send(bytes, udp_port, group ?? IP, (error: NodeJS.ErrnoException | null) => {
    // An earlier datagram's refusal is reported once, in place of sending this one.
    if (error?.code === "ECONNREFUSED") return send(index, bytes);
    if (error) report_error(error);
    report({ sent: index });
    unsent--;
    close_if_due();
  });
}

function local_address(): string {
  if (!sends) return group ?? IP;
  return group !== undefined || IP === "127.0.0.1" ? IP : ANY_ADDRESS;
}

port.on("message", (command: Command) => {
  if (command === "close") {
    is_closing = true;
    close_if_due();
  } else if (command !== "resume") {
    unsent++;
    send(command.index, command.bytes);
  }
});
socket.on("error", report_error).on("message", (datagram) => {
  if (sends || Atomics.load(backlog, 0) > MAX_BACKLOG_BYTES) return;
  Atomics.add(backlog, 0, cost_of(datagram));
  report({ index: 0, offset: 0, bytes: new Uint8Array(datagram) });
});
socket.bind(sends ? 0 : udp_port, local_address(), () => {
  try {
    configure();
    report({ connected: undefined });
  } catch (error) {
    report_error(error as Error);
  }
});
