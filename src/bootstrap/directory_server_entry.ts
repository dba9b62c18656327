// The process of the job directory. Rank 0 starts it, with the listening socket as descriptor 3.

import { closeSync } from "node:fs";
import { constants } from "node:os";
import { load_base, native } from "../../ffi/base.ts";
import { clock_ms } from "./clock.ts";
import { type Connection, DirectoryServer } from "./directory_server.ts";
import { remove_leftovers } from "./leftovers.ts";
import { FLOW } from "./protocol.ts";
import { host_timeout_ms } from "./settings.ts";

const LISTENER = 3;
const TICK_MS = 100;
const { EAGAIN, ECONNRESET, EMFILE, ENFILE, EPIPE } = constants.errno;

// Slurm signals every process of a step, and ranks that save their work need the directory.
for (const signal of ["SIGHUP", "SIGINT", "SIGTERM", "SIGUSR1", "SIGUSR2"])
  process.on(signal, () => {});
load_base();
const { parent, ...settings } = JSON.parse(process.env.LCI_DIRECTORY_SERVER ?? "");
const server = new DirectoryServer(settings);
const silence_ms = host_timeout_ms();
const poller = native.poller_open();
const connections = new Map<number, Connection>();
const sockets = new Map<Connection, number>();
const chunk = Buffer.alloc(FLOW.window);

function lose(connection: Connection, result: number): void {
  const has_closed = result === -EPIPE || result === -ECONNRESET;
  server.close(connection, has_closed ? "" : "its host does not answer (LCI_HOST_TIMEOUT)");
}

function receive(connection: Connection, fd: number): void {
  while (!connection.is_closed) {
    const size = native.socket_receive(fd, chunk, chunk.length, 0);
    if (size === 0) return;
    if (size < 0) lose(connection, size);
    else server.receive(connection, chunk.toString("latin1", 0, size));
  }
}

function send(connection: Connection, fd: number): void {
  for (;;) {
    const size = chunk.write(server.sendable(connection, chunk.length), "latin1");
    const sent = size && native.socket_send(fd, chunk, size, 0);
    if (sent < 0) {
      // Its last lines may still be unread.
      if (sent === -EPIPE || sent === -ECONNRESET) receive(connection, fd);
      lose(connection, sent);
    }
    if (sent <= 0) return;
    server.note_sent(connection, sent);
  }
}

function flush(): void {
  for (const connection of server.due) {
    server.due.delete(connection);
    const fd = sockets.get(connection);
    if (fd === undefined) continue;
    send(connection, fd);
    if (!connection.is_closed) continue;
    connection.output = "";
    sockets.delete(connection);
    connections.delete(fd);
    closeSync(fd);
  }
}

function accept_all(): void {
  for (let left = 256; left > 0; left--) {
    const fd = native.socket_accept(LISTENER);
    if (fd === -EAGAIN) return;
    if (fd === -EMFILE || fd === -ENFILE) {
      if (server.formation.phase === "gathering" && !server.evict_unauthenticated()) {
        const problem = "the job directory beside rank 0 needs a descriptor for each rank";
        server.formation.refuse(`${problem}; raise \`ulimit -n\``);
      }
      return;
    }
    if (fd < 0) continue;
    const connection = server.open();
    connections.set(fd, connection);
    sockets.set(connection, fd);
    native.socket_guard(fd, silence_ms);
    native.poller_add(poller, fd);
  }
}

native.poller_add(poller, LISTENER);
const ready = new Int32Array(256);
while (!server.is_over) {
  const count = native.poller_wait(poller, ready, ready.length, TICK_MS);
  for (const fd of ready.subarray(0, count)) {
    const connection = connections.get(fd);
    if (connection === undefined) continue;
    receive(connection, fd);
    server.due.add(connection);
  }
  accept_all();
  if (process.ppid !== parent) server.formation.refuse("rank 0 ended before the job had formed");
  server.settle(clock_ms());
  flush();
}
remove_leftovers(server.formation.job);
