import * as streams from "../../../src/stream/index.ts";

let last_port = 100;

/** Every rank opens a stream to the next, and gets one from the one before. */
export function ring_of(
  { next },
  { mode = "dynamic", messages = false, ring_size = 2 ** 20 } = {},
) {
  const port = ++last_port;
  using listener = streams.listen_x(port).messages(messages).ring_size(ring_size)();
  const out = streams.connect_x(next, port).mode(mode).messages(messages).ring_size(ring_size)();
  const from = streams.accept(listener);
  return {
    out,
    from,
    [Symbol.dispose]() {
      streams.close(out);
      streams.close(from);
    },
  };
}

export async function read_all(stream) {
  const chunks = [];
  for await (const chunk of stream.readable) chunks.push(chunk);
  return Buffer.concat(chunks);
}
