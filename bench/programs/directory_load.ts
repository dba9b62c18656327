// What a job of many ranks costs its directory. The directory is the real one; the ranks are only
// the lines that they would send, without sockets, with 128 to a host and each contact its next.
import { type Connection, DirectoryServer } from "../../src/bootstrap/directory_server.ts";
import { line_of } from "../../src/bootstrap/lines.ts";
import { FLOW, prove } from "../../src/bootstrap/protocol.ts";

const RANKS_PER_HOST = 128;
/** As many as one round of the directory's loop takes in. */
const BATCH = 256;
/** As long as the address of a device with shared memory and UCX over TCP. */
const ADDRESS = "a".repeat(256);

const rank_n = Number(process.argv[2]);
const server = new DirectoryServer({ rank_n, secret: "", timeout_ms: 3_600_000 });
const ranks = Array.from({ length: rank_n }, () => server.open());
let sent_bytes = 0;

function send_all(): void {
  server.settle(0);
  for (const connection of server.due) {
    const size = server.sendable(connection, Infinity).length;
    server.note_sent(connection, size);
    sent_bytes += size;
  }
  server.due.clear();
}

function all_say(lines: (rank: number, connection: Connection) => object[]): void {
  for (const [rank, connection] of ranks.entries()) {
    // A rank reads what has come whenever it has something to say.
    connection.credit = Math.max(connection.credit, FLOW.window);
    server.receive(connection, lines(rank, connection).map(line_of).join(""));
    if (rank % BATCH === BATCH - 1) send_all();
  }
  send_all();
}

const start = performance.now();
all_say((rank, { challenge }) => {
  const host = String(Math.floor(rank / RANKS_PER_HOST));
  const fields = { rank, rank_n, thread_n: 1, release: "", backend: "auto", challenge };
  const mark = { pid: 1_000_000 + rank, fd: 10, name: "m".repeat(50) };
  const proof = prove("", "rank", challenge);
  return [{ kind: "hello", proof, network: host, processes: host, mark, ...fields }];
});
all_say(() => [{ kind: "probed", unreachable: [] }]);
if (server.formation.phase !== "formed") throw new Error("the job did not form");
all_say((rank) => [
  { kind: "join", rank, thread: 0, token: "t", release: "", backend: "auto" },
  { kind: "publish", rank, thread: 0, uid: 0, address: ADDRESS },
  { kind: "ask", rank, thread: 0, of: { rank: (rank + 1) % rank_n, thread: 0, uid: 0 } },
]);
const [formed, start_bytes] = [performance.now(), sent_bytes];
for (let round = 0; round < 3; round++)
  all_say((rank) => [{ kind: "vote", rank, thread: 0, yes: false }]);
all_say((rank) => [
  { kind: "withdraw", rank, thread: 0, uid: 0 },
  { kind: "leave", rank, thread: 0, clean: true },
  { kind: "ending", code: 0, waits: true },
]);
console.log(
  JSON.stringify({
    "start, ms": formed - start,
    "start, MB sent": start_bytes / 1e6,
    "end, ms": performance.now() - formed,
    "end, MB sent": (sent_bytes - start_bytes) / 1e6,
    "peak MiB": process.resourceUsage().maxRSS / 1024,
  }),
);
