// Whatever comes in on a connection, the job directory and the ranks stay up and stay small.
import fc from "fast-check";
import { expect, test } from "vitest";
import { Directory } from "../../src/bootstrap/directory.ts";
import { DirectoryServer } from "../../src/bootstrap/directory_server.ts";
import { name_ranks } from "../../src/bootstrap/errors.ts";
import { LineSplitter, line_of, OVERLONG, parse } from "../../src/bootstrap/lines.ts";
import { parse_reply } from "../../src/bootstrap/pmi.ts";
import {
  FLOW,
  is_directory_line,
  is_journal_entry,
  numbers_in,
  prove,
  runs_of,
} from "../../src/bootstrap/protocol.ts";

const RUNS = { seed: 4, numRuns: 400 };
const SECRET = "secret";

function hello(connection, rank, secret = SECRET) {
  return {
    kind: "hello",
    proof: prove(secret, "rank", connection.challenge),
    challenge: "c",
    ...{ rank, rank_n: 3, thread_n: 1, release: "1", backend: "auto" },
    ...{ network: "n", processes: "p", mark: { pid: 1, fd: 1, name: "m" } },
  };
}

/** All that the directory says must be what a rank accepts. */
function heard(connection) {
  const lines = connection.output.split("\n").slice(0, -1);
  connection.output = "";
  return lines.map((line) => parse(line, is_directory_line) ?? expect.unreachable(line));
}

function entries_of(rank) {
  const me = { rank, thread: 0 };
  return [
    { kind: "join", ...me, token: `t${rank}`, release: "1", backend: "auto" },
    { kind: "publish", ...me, uid: 0, address: `at${rank}..` },
    { kind: "ask", ...me, of: { rank: 1, thread: 0, uid: 0 } },
    { kind: "vote", ...me, yes: false },
    { kind: "withdraw", ...me, uid: 0 },
    { kind: "leave", ...me, clean: true },
    { kind: "ending", code: 0, waits: true },
  ];
}

const new_server = () => new DirectoryServer({ rank_n: 3, secret: SECRET, timeout_ms: 60_000 });

function form(server, unreachable = [[], [], []]) {
  const ranks = [0, 1, 2].map(() => server.open());
  for (const [rank, each] of ranks.entries()) server.receive(each, line_of(hello(each, rank)));
  for (const [rank, each] of ranks.entries())
    server.receive(each, line_of({ kind: "probed", unreachable: unreachable[rank] }));
  return ranks;
}

const junk = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom(-1, 0, 1, 2, 3, 0.5, 2 ** 20 - 1, 2 ** 31 - 1, 2 ** 53, "__proto__", undefined),
);
const noise = fc.oneof(
  fc.string({ unit: "binary" }),
  fc.json(),
  fc.constantFrom("[".repeat(60_000), "x".repeat(100_000), '{"kind":"constructor"}', "null"),
);
/** A function that spoils one field of a message. */
const damage = fc.tuple(fc.nat(), junk).map(([index, value]) => (message) => {
  const names = Object.keys(message);
  return { ...message, [names[index % names.length]]: value };
});

test("lines are the same however the stream is cut, and none is longer than allowed", () => {
  const pieces = fc.array(fc.string({ unit: fc.constantFrom("a", "b", "c", "\n") }));
  const property = fc.property(pieces, (chunks) => {
    const splitter = new LineSplitter(4);
    const whole = `${chunks.join("")}\n`.split("\n").slice(0, -1);
    expect([...chunks, "\n"].flatMap((chunk) => splitter.push(chunk))).toEqual(
      whole.map((line) => (line.length > 4 ? OVERLONG : line)),
    );
  });
  fc.assert(property, RUNS);
});

test("a line without end is not kept", () => {
  const splitter = new LineSplitter(100);
  const lines = Array.from({ length: 1000 }, () => splitter.push("x".repeat(64))).flat();
  expect([lines, JSON.stringify(splitter).length < 200]).toEqual([[OVERLONG], true]);
});

test("no parser takes noise for a message", () => {
  const property = fc.property(noise, (line) => {
    expect(parse(line, is_directory_line)).toBeUndefined();
    expect(parse(line, is_journal_entry)).toBeUndefined();
    expect(parse_reply(line).get("cmd")).toBeUndefined();
  });
  fc.assert(property, RUNS);
  expect(Object.fromEntries(parse_reply("cmd=get_result rc=0 value=a=b"))).toEqual({
    cmd: "get_result",
    rc: "0",
    value: "a=b",
  });
});

test("a connection without the secret learns nothing and changes nothing", () => {
  const property = fc.property(fc.oneof(noise, damage), (input) => {
    const server = new_server();
    const stranger = server.open();
    const text = typeof input === "string" ? input : JSON.stringify(input(hello(stranger, 1, "x")));
    server.receive(stranger, `${text}\n`);
    expect(stranger.is_closed).toBe(true);
    for (const { kind } of heard(stranger)) expect(["challenge", "denied"]).toContain(kind);
    for (const rank of form(server)) expect(heard(rank).at(-1).kind).toBe("welcome");
  });
  fc.assert(property, RUNS);
});

test("a proof is good for one connection only, and idle connections without one do not pile up", () => {
  const server = new_server();
  const [first, second] = [server.open(), server.open()];
  server.receive(second, line_of(hello(first, 0)));
  expect(heard(second).at(-1).kind).toBe("denied");
  const idle = Array.from({ length: 5000 }, () => server.open());
  expect(idle.filter(({ is_closed }) => !is_closed).length).toBeLessThan(300);
});

test("a damaged hello forms the job, or has it refused, in words that ranks accept", () => {
  const property = fc.property(damage, (spoil) => {
    const server = new_server();
    const ranks = [0, 1, 2].map(() => server.open());
    for (const [rank, each] of ranks.entries())
      server.receive(each, line_of(rank === 2 ? spoil(hello(each, rank)) : hello(each, rank)));
    for (const each of ranks) server.receive(each, line_of({ kind: "probed", unreachable: [] }));
    server.settle(Infinity);
    heard(ranks[2]);
    expect(ranks[0].is_closed || /welcome|refusal/.test(heard(ranks[0]).at(-1).kind)).toBe(true);
  });
  fc.assert(property, RUNS);
});

test("whatever one rank sends, the others still find each other and finalise", () => {
  const entry = fc.constantFrom(...entries_of(2));
  const damaged = fc.tuple(entry, damage).map(([each, spoil]) => spoil(each));
  const line = fc.oneof(entry.map(JSON.stringify), damaged.map(JSON.stringify), noise);
  const property = fc.property(fc.array(line), (lines) => {
    const server = new_server();
    const ranks = form(server);
    const play = (from, to) => {
      for (const rank of [0, 1])
        server.receive(ranks[rank], entries_of(rank).slice(from, to).map(line_of).join(""));
    };
    play(0, 2);
    for (const each of lines) server.receive(ranks[2], `${each}\n`);
    server.close(ranks[2], "");
    play(2, 4);
    server.settle(0);
    const notices = heard(ranks[0]).map(({ notice }) => notice);
    for (const expected of [{ address: "at1.." }, { kind: "votes" }, { kind: "rank_gone" }])
      expect(notices).toContainEqual(expect.objectContaining(expected));
  });
  fc.assert(property, RUNS);
});

test("two ranks share memory only if each reaches the other", () => {
  const neighbours = form(new_server(), [[2], [], []]).map((rank) => heard(rank).at(-1).neighbours);
  expect(neighbours.map(String)).toEqual(["0,1", "0,1,2", "1,2"]);
});

test("rank 0 is kept from exiting until the others have finalised", () => {
  const server = new_server();
  const ranks = form(server);
  const released = ranks.map((each, rank) => {
    server.receive(each, entries_of(rank).map(line_of).join(""));
    server.settle(0);
    return heard(ranks[0]).some(({ kind }) => kind === "released");
  });
  expect(released).toEqual([false, false, true]);
});

test("news for a rank that does not read is held back, and none is lost", () => {
  const server = new_server();
  const ranks = form(server);
  for (const [rank, each] of ranks.entries()) server.receive(each, line_of(entries_of(rank)[0]));
  const uids = Array.from({ length: 2000 }, (_, uid) => uid);
  let stream = "";
  function read() {
    server.settle(0);
    const text = server.sendable(ranks[0], Infinity);
    server.note_sent(ranks[0], text.length);
    stream += text;
    return text !== "";
  }
  read();
  stream = "";
  for (const uid of uids) {
    server.receive(ranks[1], line_of({ kind: "withdraw", rank: 1, thread: 0, uid }));
    server.note_sent(ranks[2], server.sendable(ranks[2], Infinity).length);
    server.receive(ranks[2], "\n");
    server.sendable(ranks[1], Infinity);
    read();
  }
  expect(stream.length).toBeLessThanOrEqual(FLOW.window);
  do server.receive(ranks[0], "\n");
  while (read());
  expect(heard({ output: stream }).map(({ notice }) => notice.uid)).toEqual(uids);
});

test("a hand-made Worker joins in its main thread's round", () => {
  const directory = new Directory(1, 1, () => {});
  const [join, , , , , leave] = entries_of(0);
  for (const entry of [join, leave, join, { ...join, thread: 1 }]) directory.apply(entry);
  expect(directory.state_of({ rank: 0, thread: 1 }).epoch).toBe(2);
});

test("many ranks are named briefly", () => {
  expect(name_ranks([5, 0, 2, 1])).toBe("ranks 0-2, 5");
  expect(name_ranks(Array.from({ length: 5000 }, (_, at) => 2 * at))).toMatch(/, 22 and more$/);
});

test("the list of hosts is short for ranks in blocks or in turn, and any list survives", () => {
  const ranks = [...Array(10_000).keys()];
  expect(runs_of(ranks.map((rank) => rank - (rank % 100)))).toHaveLength(100);
  expect(runs_of(ranks.map((rank) => rank % 500))).toHaveLength(20);
  fc.assert(
    fc.property(fc.array(fc.nat(3)), (hosts) => {
      expect(numbers_in(runs_of(hosts))).toEqual(hosts);
    }),
    RUNS,
  );
});
