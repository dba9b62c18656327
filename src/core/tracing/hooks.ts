// Tracing replaces functions rather than being asked at each step, so it costs nothing when off.
import { native } from "../../../ffi/base.ts";
import { Event, EventType, Header } from "../base/abi.ts";
import { wrap_operations } from "../base/operation.ts";
import type { Run } from "../base/operation_code.ts";
import { Resource } from "../base/resource.ts";
import { Status } from "../base/status.ts";
import type { Tag } from "../base/tags.ts";
import { join_halves } from "../base/tags.ts";
import { Body, body_size, Kind, Word } from "../base/wire.ts";
import { address_of, wide, words } from "../heap/heap.ts";
import { here } from "../heap/thread.ts";
import type { Port } from "../state/port.ts";
import { thread_ports } from "../state/ports.ts";
import { Request } from "../state/request.ts";
import type { Sink } from "../state/sink.ts";
import { type End, RECORD_VARIABLE, type Recording } from "./format.ts";
import { count, flush, note, now, open_record } from "./recorder.ts";

/** Calls that only look, and that loops make by the million. */
const UNTRACED = /^(get_|progress$|counter_get$|sync_test$|test_drained$|(un)?pack_)/;

/** The arguments that tracing looks at. */
interface Given {
  rank?: number;
  tag?: Tag;
  direction?: string;
  rmr?: object;
  remote_comp?: number;
  device?: { _port: Port };
  matching_engine?: { get_attr_uid(): number };
}

type Party = { rank: number; thread: number; tag: unknown };

let is_installed = false;
let last_id = 0;

function arrow(
  way: End["way"],
  family: string,
  own_thread: number,
  { rank, thread, tag }: Party,
): End {
  const [own, other] = [
    [here.job?.rank, own_thread],
    [rank, thread],
  ];
  const [from, to] = way === "out" ? [own, other] : [other, own];
  // A value does not tell which thread sent it.
  return { way, channel: `${family} ${family === "value" ? from[0] : from} ${to} ${tag}` };
}

function end_of(name: string, args: Given, outcome: unknown): End | undefined {
  const thread = args.device?._port.thread ?? here.job?.thread ?? 0;
  const engine = `send ${args.matching_engine?.get_attr_uid() ?? 0}`;
  const party = outcome as Party;
  if (name === "recv_value") return arrow("in", "value", thread, args as Party);
  if (name === "recv_envelope") return arrow("in", "value", thread, party);
  if (!(outcome instanceof Status) || outcome.is_error() || outcome.rank < 0) return undefined;
  if (name === "send_value") return arrow("out", "value", thread, party);
  if (!name.startsWith("post_")) return undefined;
  if (args.remote_comp !== undefined) return arrow("out", "signal", thread, party);
  if (args.rmr !== undefined) return undefined;
  return arrow(
    name === "post_recv" || args.direction === "in" ? "in" : "out",
    engine,
    thread,
    party,
  );
}

/** The names of the resources that a call was given. */
function names_in(args: Given): object {
  const resources = Object.entries(args).filter(
    ([, value]) => value instanceof Resource && value._name !== "",
  );
  return Object.fromEntries(resources.map(([key, resource]) => [key, resource._name]));
}

function described(outcome: unknown): object {
  if (outcome instanceof Error) return { error: outcome.message };
  if (!(outcome instanceof Status) || outcome.rank < 0) return {};
  const { rank, tag, size, error } = outcome;
  return { rank, tag: String(tag), size, error: error?.message };
}

/** Puts and gets may reach their target without any message. */
function count_rma(name: string, args: Given, outcome: unknown): void {
  if (args.rmr === undefined || !name.startsWith("post_")) return;
  if (!(outcome instanceof Status) || outcome.is_error() || outcome.rank < 0) return;
  const me = here.job?.rank ?? 0;
  if (name === "post_get" || args.direction === "in") count(outcome.rank, me, outcome.size);
  else count(me, outcome.rank, outcome.size);
}

function watch_request(request: Request, on_end: (status: Status) => void): void {
  const sink = request.sink as Sink;
  request.sink = {
    _mode: sink._mode,
    _record: sink._record,
    _name: sink._name,
    signal(status) {
      on_end(status);
      sink.signal(status);
    },
  };
}

function traced(name: string, run: Run, spans: boolean): Run {
  if (UNTRACED.test(name)) return run;
  return (given) => {
    const args = { ...given } as Given;
    const at = now();
    const report = (outcome: unknown) => {
      count_rma(name, args, outcome);
      return {
        end: outcome instanceof Error ? undefined : end_of(name, args, outcome),
        args: { ...names_in(args), ...described(outcome) },
      };
    };
    const id = ++last_id;
    const ended = (outcome: unknown) => {
      const made = report(outcome);
      if (spans) note({ kind: "ended", id, at: now(), ...made });
    };
    let outcome: unknown;
    try {
      outcome = run(given);
    } catch (error) {
      if (spans) note({ kind: "call", name, at, returned: now(), ...report(error) });
      throw error;
    }
    if (outcome instanceof Status && outcome.is_retry()) return outcome;
    const request = outcome instanceof Status ? outcome._detail : null;
    const goes_on = outcome instanceof Promise || request instanceof Request;
    const made = goes_on
      ? { id, args: { ...names_in(args), rank: args.rank, tag: args.tag?.toString() } }
      : report(outcome);
    if (spans) note({ kind: "call", name, at, returned: now(), ...made });
    if (request instanceof Request) watch_request(request, ended);
    if (name === "g_runtime_fina" || name === "free_runtime") flush();
    if (!(outcome instanceof Promise)) return outcome;
    return outcome.then(
      (value) => {
        ended(value);
        return value;
      },
      (error) => {
        ended(error);
        throw error;
      },
    );
  };
}

function on_arrival(port: Port, event: number, spans: boolean): void {
  const word = words[event + Header.word];
  const [kind, rank] = [word & Word.kind, words[event + Event.rank]];
  let size = Math.max(words[event + Header.size] - body_size(word), 0);
  if (kind > Kind.signal) return;
  if (word & Word.long_body && words[event + Header.size] >= body_size(word)) {
    native.copy(address_of(port.body), wide(event + Event.payload), body_size(word));
    size = wide(port.body + Body.size);
  }
  if (kind <= Kind.am) count(rank, here.job?.rank ?? 0, size);
  if (!spans || (kind !== Kind.am && (word & Word.signalled) === 0)) return;
  const tag = String(join_halves(words[event + Header.tag_low], words[event + Header.tag_high]));
  const end = arrow("in", "signal", port.thread, {
    rank,
    thread: words[event + Event.incarnation] & 0xffff,
    tag,
  });
  const name = kind === Kind.am ? "active message" : "signal";
  note({ kind: "call", name, at: now(), returned: now(), end, args: { rank, tag, size } });
}

/** Once per thread, and only in the ranks of the launcher that asks for it. */
export function start_tracing(rank: number, thread: number): void {
  const text = process.env[RECORD_VARIABLE];
  const recording: Recording | undefined = text === undefined ? undefined : JSON.parse(text);
  if (is_installed || recording?.pid !== process.ppid) return;
  is_installed = true;
  open_record(recording, rank, thread);
  wrap_operations((name, run) => traced(name, run, recording.spans));
  const { endpoint_poll } = native;
  Object.assign(native, {
    endpoint_poll(endpoint: number, events: number, capacity: number) {
      const result = endpoint_poll(endpoint, events, capacity);
      const port = thread_ports.all.find((candidate) => candidate.events === events);
      for (let index = 0; port && result > 0 && index < (result & 0xff); index++) {
        const event = events + index * Event.words;
        if (words[event + Event.type] === EventType.message)
          on_arrival(port, event, recording.spans);
      }
      return result;
    },
  });
}
