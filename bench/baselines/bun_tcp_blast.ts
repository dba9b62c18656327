// One process writes to another as fast as it can, over Bun's TCP sockets on loopback.
// `<writes> <size>` prints `{"size", "gb_s"}`: the median of five blasts, after one to warm up.
import type { Socket } from "bun";

const hostname = "127.0.0.1";
const BLASTS = 5;
const [writes, size, port] = process.argv.slice(2).map(Number);

/** Answers each whole blast with one byte. */
async function swallow(): Promise<void> {
  let received = 0;
  function data(socket: Socket, bytes: Uint8Array): void {
    received += bytes.length;
    if (received % (writes * size) === 0) socket.write("!");
  }
  await Bun.connect({ hostname, port, socket: { data } });
}

async function lead(): Promise<void> {
  const message = new Uint8Array(size).fill(1);
  const connected = Promise.withResolvers<Socket>();
  let answered = Promise.withResolvers<void>();
  let written = writes * size;
  function pour(socket: Socket): void {
    while (written < writes * size) {
      const rest = message.subarray(written % size);
      const taken = Math.max(socket.write(rest), 0);
      written += taken;
      if (taken < rest.length) return;
    }
  }
  const server = Bun.listen({
    hostname,
    port: 0,
    socket: { open: connected.resolve, drain: pour, data: () => answered.resolve() },
  });
  const peer = Bun.spawn([
    process.execPath,
    import.meta.path,
    ...[writes, size, server.port].map(String),
  ]);
  const socket = await connected.promise;
  const speeds = [];
  for (let blast = 0; blast <= BLASTS; blast++) {
    const began = performance.now();
    answered = Promise.withResolvers();
    written = 0;
    pour(socket);
    await answered.promise;
    if (blast > 0) speeds.push(written / 1e6 / (performance.now() - began));
  }
  console.log(JSON.stringify({ size, gb_s: speeds.sort((a, b) => a - b)[BLASTS >> 1] }));
  server.stop(true);
  await peer.exited;
}

if (!(writes > 0 && size > 0)) throw new Error("usage: <writes> <size>");
await (port === undefined ? lead() : swallow());
