// A ping-pong between two processes over Bun's TCP sockets on loopback. Sizes start at 1.
import type { Socket, SocketHandler } from "bun";
import { measure, Rally } from "./measure.ts";

const hostname = "127.0.0.1";
const NOTHING = new Uint8Array(0);
let unsent: Uint8Array = NOTHING;

function write(socket: Socket, bytes: Uint8Array): void {
  const all = unsent.length > 0 ? Buffer.concat([unsent, bytes]) : bytes;
  const written = socket.write(all);
  unsent = written === all.length ? NOTHING : all.subarray(Math.max(written, 0));
}

const common: SocketHandler<undefined> = {
  open: (socket) => void socket.setNoDelay(true),
  drain(socket) {
    const rest = unsent;
    unsent = NOTHING;
    if (rest.length > 0) write(socket, rest);
  },
};

async function lead(): Promise<void> {
  const rally = new Rally();
  const connected = Promise.withResolvers<Socket>();
  let awaited = 0;
  const server = Bun.listen<undefined>({
    hostname,
    port: 0,
    socket: {
      ...common,
      open(socket) {
        common.open?.(socket);
        connected.resolve(socket);
      },
      data(_, bytes) {
        awaited -= bytes.length;
        if (awaited === 0) rally.returned();
      },
    },
  });
  const echo = Bun.spawn([process.execPath, import.meta.path, "echo", String(server.port)]);
  const socket = await connected.promise;
  let message = NOTHING;
  await measure({
    pingpong(rounds, size) {
      if (size < 1) throw new Error("a stream cannot carry an empty message");
      if (message.length !== size) message = new Uint8Array(size);
      return rally.play(rounds, () => {
        awaited = size;
        write(socket, message);
      });
    },
  });
  server.stop(true);
  await echo.exited;
}

if (process.argv[2] === "echo") {
  await Bun.connect({
    hostname,
    port: Number(process.argv[3]),
    socket: { ...common, data: write },
  });
} else {
  await lead();
}
