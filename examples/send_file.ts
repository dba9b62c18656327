// Sends a file from rank 0 to rank 1, compressed on the way, and compares hashes.
//   lci run -n 2 examples/send_file.ts FILE [COPY]
import { createHash } from "node:crypto";
import { createReadStream, createWriteStream } from "node:fs";
import { devNull } from "node:os";
import { pipeline } from "node:stream/promises";
import { fileURLToPath } from "node:url";
import { createGunzip, createGzip } from "node:zlib";
import * as lci from "bun-lci";
import * as streams from "bun-lci/stream";

const PORT = 1;
const [file = fileURLToPath(import.meta.url), copy] = process.argv.slice(2);
const hash = createHash("sha256");

async function* hashed(chunks: AsyncIterable<Uint8Array>) {
  for await (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
}

async function send(): Promise<void> {
  const stream = streams.connect(1, PORT);
  await pipeline(
    createReadStream(file),
    hashed,
    createGzip({ level: 1 }),
    streams.to_duplex(stream),
  );
  // The pipeline has shut down only this direction, so the answer can still come.
  const theirs = Buffer.alloc(32);
  streams.recv_x(stream, theirs).wait_all(true)();
  const ours = hash.digest();
  if (!ours.equals(theirs)) throw new Error("the hashes differ");
  console.log(`the hashes match: ${ours.toString("hex")}`);
  streams.close(stream);
}

async function receive(): Promise<void> {
  const listener = streams.listen(PORT);
  const stream = streams.accept(listener);
  streams.close(listener);
  await pipeline(
    streams.to_duplex(stream),
    createGunzip(),
    hashed,
    createWriteStream(copy ?? devNull),
  );
  streams.send(stream, hash.digest());
  streams.close(stream);
}

lci.g_runtime_init();
if (lci.get_rank_n() < 2) throw new Error("run this on two ranks: lci run -n 2 ...");
if (lci.get_rank_me() === 0) await send();
if (lci.get_rank_me() === 1) await receive();
lci.g_runtime_fina();
