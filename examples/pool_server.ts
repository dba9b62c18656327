// An HTTP server that computes in a pool, so that its own thread always answers.
//   bun examples/pool_server.ts              then: curl localhost:3000/1000000
//   lci run -n 2 examples/pool_server.ts     the same, with a pool on both ranks
// With --requests N, it asks itself N times and ends.
import { once } from "node:events";
import { createServer, get } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { alloc_task_pool_x } from "bun-lci/tasks";
import { read_flags, require_integer } from "./flags.ts";
import { count_primes } from "./pool_server_work.ts";

const { port, requests } = read_flags({ port: 3000, requests: 0 });
require_integer("--port", port, 0, 65535);
require_integer("--requests", requests, 0, 10);

const STATUS_BY_CODE: Record<string, number> = { LCI_LIMIT: 503, LCI_TIMEOUT: 504 };

const work = new URL("./pool_server_work.ts", import.meta.url);
const pool = await alloc_task_pool_x(work).max_waiting(100)();

const server = createServer(async (request, response) => {
  const limit = Number(request.url?.slice(1));
  if (!Number.isSafeInteger(limit)) return void response.writeHead(400).end("ask for /NUMBER\n");
  try {
    const count = await pool.spawn_x(count_primes, limit).timeout(10_000)();
    response.end(`primes below ${limit}: ${count}\n`);
  } catch (error) {
    const { code, message } = error as Error & { code: string };
    response.writeHead(STATUS_BY_CODE[code] ?? 500).end(`${message}\n`);
  }
});
await once(server.listen(port, "127.0.0.1"), "listening");
const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
console.log(`${url} has ${pool.size} workers`);

for (let index = 0; index < requests; index++) {
  const [response] = await once(get(`${url}/${1000 * 10 ** index}`, { agent: false }), "response");
  process.stdout.write(await text(response));
}
if (requests > 0) server.close();
