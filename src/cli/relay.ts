// Carries the ranks' output to the launcher's own. Each rank writes to pipes, or to terminals of its
// own where the launcher has one. The runtimes offer only sockets, on which /dev/stdout does not open.
import { closeSync, fstatSync, readSync } from "node:fs";
import type { Writable } from "node:stream";
import { isatty } from "node:tty";
import { native, on_native_wake } from "../../ffi/base.ts";
import { errno_name } from "../bootstrap/errors.ts";
import type { ProgressLine } from "./progress_line.ts";
import { Sink, Source } from "./sink.ts";

const TICK_MS = 50;
/** How long the children of a stopped job's rank may go on writing. */
const DRAIN_MS = 500;
const CHUNK_BYTES = 65536;
/** Enough to empty the largest pipe. */
const MOST_LAST_READS = 256;

/** The launcher's standard output or error. */
class Destination {
  readonly fd: number;
  readonly sink: Sink;
  is_congested = false;

  constructor(fd: number, stream: Writable, progress: ProgressLine, listeners: Listeners) {
    this.fd = fd;
    let is_broken = false;
    this.sink = new Sink((text) => {
      progress.hide();
      if (!is_broken && !stream.write(Buffer.from(text, "latin1"))) this.is_congested = true;
    }, isatty(fd));
    const resume = () => {
      this.is_congested = false;
      listeners.on_room();
    };
    stream.on("drain", resume).on("error", () => {
      is_broken = true;
      resume();
      listeners.on_broken();
    });
  }
}

interface Listeners {
  on_room(): void;
  on_broken(): void;
}

interface Channel {
  fd: number;
  rank: number;
  source: Source;
  to: Destination;
}

function is_same_file(a: number, b: number): boolean {
  const [first, second] = [a, b].map((fd) => fstatSync(fd, { bigint: true }));
  return first.dev === second.dev && first.ino === second.ino;
}

export class Relay {
  /** One, if output and errors go to the same place; then each rank's keep their order. */
  private readonly destinations: Destination[];
  private readonly poller = native.poller_open();
  private readonly channels = new Map<number, Channel>();
  private readonly readable = new Set<Channel>();
  private readonly own_source = new Source("");
  private readonly chunk = Buffer.alloc(CHUNK_BYTES);
  private readonly events = new Int32Array(256);
  private is_scheduled = false;
  private ticker: ReturnType<typeof setTimeout> | undefined;
  private on_end = () => {};

  /** `on_broken` runs when the reader of the launcher's output has gone. */
  constructor(progress: ProgressLine, on_broken: () => void) {
    const listeners = { on_broken, on_room: () => this.schedule() };
    this.destinations = [new Destination(1, process.stdout, progress, listeners)];
    if (!is_same_file(1, 2))
      this.destinations.push(new Destination(2, process.stderr, progress, listeners));
    on_native_wake(() => this.pump());
  }

  /** Calls `start` with the descriptors of a rank's standard output and error. */
  connect<T>(rank: number, prefix: string, start: (stdout: number, stderr: number) => T): T {
    const rank_ends: number[] = [];
    try {
      for (const to of this.destinations) {
        const ends = new Int32Array(2);
        const result = native.process_channel(to.fd, ends);
        if (result < 0) throw Object.assign(new Error("pipe"), { code: errno_name(result) });
        rank_ends.push(ends[1]);
        this.channels.set(ends[0], { fd: ends[0], rank, source: new Source(prefix), to });
        native.poller_add(this.poller, ends[0]);
      }
      this.schedule();
      return start(rank_ends[0], rank_ends[rank_ends.length - 1]);
    } finally {
      for (const fd of rank_ends) closeSync(fd);
    }
  }

  /** Prints a line of the launcher's own to standard error. */
  report(line: string): void {
    const { sink } = this.destinations[this.destinations.length - 1];
    sink.push(this.own_source, Buffer.from(`lci: ${line}\n`).toString("latin1"));
    this.schedule();
  }

  /** Gives the ranks' terminals the size of the launcher's. */
  resize(): void {
    for (const { fd, to } of this.channels.values()) native.process_resize(to.fd, fd);
  }

  /** Passes on what a rank that has ended left behind, however slow the reader is. */
  drain(rank: number): void {
    for (const channel of this.channels_of(rank))
      for (let left = MOST_LAST_READS; left > 0 && this.read(channel); left--);
    this.schedule();
  }

  /** Lets go of an ended rank's output soon, although a child of that rank may hold it open. */
  release(rank: number): void {
    setTimeout(() => {
      this.drain(rank);
      for (const channel of this.channels_of(rank)) this.close(channel);
    }, DRAIN_MS).unref();
  }

  /** Resolves when nobody can write any more. */
  async finish(): Promise<void> {
    if (this.channels.size === 0) return;
    // A native watch does not keep the process alive.
    const keep_alive = setInterval(() => {}, 2 ** 30);
    await new Promise<void>((resolve) => {
      this.on_end = resolve;
    });
    clearInterval(keep_alive);
  }

  private channels_of(rank: number): Channel[] {
    return [...this.channels.values()].filter((channel) => channel.rank === rank);
  }

  private schedule(): void {
    if (this.is_scheduled) return;
    this.is_scheduled = true;
    setImmediate(() => {
      this.is_scheduled = false;
      this.pump();
    });
  }

  /** Reads each channel once, so that neither a flood nor signals wait for the other. */
  private pump(): void {
    const count = native.poller_wait(this.poller, this.events, this.events.length, 0);
    for (const fd of this.events.subarray(0, count)) {
      const channel = this.channels.get(fd);
      if (channel) this.readable.add(channel);
    }
    for (const channel of this.readable) {
      if (channel.to.is_congested || channel.source.is_full) continue;
      if (!this.read(channel)) this.readable.delete(channel);
      this.schedule();
    }
    if (this.destinations.some(({ sink }) => sink.is_holding))
      this.ticker ??= setTimeout(() => this.tick(), TICK_MS).unref();
    native.watch(Int32Array.of(this.poller), 1, -1);
  }

  private tick(): void {
    this.ticker = undefined;
    for (const { sink, is_congested } of this.destinations)
      if (!is_congested) sink.pass_time(TICK_MS);
    this.pump();
  }

  /** False if there is nothing to read, for now or for good. */
  private read(channel: Channel): boolean {
    let size = 0;
    try {
      size = readSync(channel.fd, this.chunk, 0, CHUNK_BYTES, null);
    } catch (error) {
      // A terminal ends with EIO.
      if ((error as NodeJS.ErrnoException).code === "EAGAIN") return false;
    }
    if (size === 0) this.close(channel);
    else channel.to.sink.push(channel.source, this.chunk.toString("latin1", 0, size));
    return size > 0;
  }

  private close(channel: Channel): void {
    closeSync(channel.fd);
    this.channels.delete(channel.fd);
    this.readable.delete(channel);
    channel.to.sink.end(channel.source);
    this.schedule();
    if (this.channels.size === 0) this.on_end();
  }
}
