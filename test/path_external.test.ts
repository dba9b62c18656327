import { once } from "node:events";
import { createServer } from "node:net";
import { expect, test } from "vitest";
import { expect_cases, expect_clean_end, run } from "./support/job.ts";
import { scratch_folders } from "./support/scratch.ts";

const RANKS = "test/ranks/path";
const new_folder = scratch_folders();

async function free_port() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

test("a Socket path joins two jobs, of any size and runtime", async () => {
  const port = await free_port();
  const [server, client] = await Promise.all([
    run(`${RANKS}/external.ts server ${port}`),
    run(`-n 2 --runtime node ${RANKS}/external.ts client ${port} -external`),
  ]);
  expect_clean_end(client);
  expect(server.stderr).toBe("lci: rank 0 was killed by SIGKILL\n");
});

test.each(["bun", "node"])("plain sockets and the program's own memory, on %s", (runtime) =>
  expect_cases(`--runtime ${runtime} ${RANKS}/foreign.ts shm`, { args: [new_folder()] }),
);
