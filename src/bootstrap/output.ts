// Both runtimes leave some output to the main thread's event loop: all that of Workers, and what does
// not fit into a pipe. A blocking call would hold it up, and an abort or a crash would lose it.
import { fstatSync, writeSync } from "node:fs";
import { Writable } from "node:stream";
import {
  getEnvironmentData,
  isMainThread,
  setEnvironmentData,
  threadId,
  Worker,
} from "node:worker_threads";
import { native } from "../../ffi/base.ts";
import { pause } from "./channel.ts";

const STREAMS = [
  ["stdout", 1],
  ["stderr", 2],
] as const;
const CAPTURES_KEY = "bun-lci captured output";
const THREAD_IDS = 2 ** 16;

type Chunks = { chunk: string | Uint8Array; encoding: BufferEncoding }[];

export function write_fully(fd: number, data: string | Uint8Array): void {
  const bytes = typeof data === "string" ? Buffer.from(data) : data;
  for (let at = 0; at < bytes.length; ) {
    try {
      at += writeSync(fd, bytes, at);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
      pause(1);
    }
  }
}

function write_chunks(fd: number, chunks: Chunks, done: (error?: Error) => void): void {
  try {
    for (const { chunk, encoding } of chunks)
      write_fully(fd, typeof chunk === "string" ? Buffer.from(chunk, encoding) : chunk);
  } catch (error) {
    done(error as Error);
    return;
  }
  done();
}

/** Bun buffers what a pipe does not take at once, even if the descriptor blocks. */
function bypass_buffer(stream: Writable, fd: number): void {
  // Nothing may overtake what is buffered already, and only the stream's FileSink knows of that.
  const key = Object.getOwnPropertySymbols(stream).find(
    ({ description }) => description === "kWriteStreamFastPath",
  );
  const flushed: unknown = key && Reflect.get(stream, key)?.flush?.();
  if (flushed instanceof Promise) {
    // The stream reports a failure itself.
    flushed.then(
      () => bypass_buffer(stream, fd),
      () => {},
    );
    return;
  }
  stream.write = Writable.prototype.write;
  stream._write = (chunk, encoding, done) => write_chunks(fd, [{ chunk, encoding }], done);
  stream._writev = (chunks, done) => write_chunks(fd, chunks, done);
}

let is_unbuffered = !isMainThread;

/** Has the main thread's writes finish before they return. The base shim must be loaded. */
export function unbuffer_output(): void {
  if (is_unbuffered) return;
  is_unbuffered = true;
  for (const [name, fd] of STREAMS) {
    const status = fstatSync(fd);
    if (!status.isFIFO() && !status.isSocket()) continue;
    // Making the stream sets O_NONBLOCK, so it comes first.
    const stream = process[name];
    native.process_block(fd);
    // A test runner may have put a `write` of its own there.
    if (process.versions.bun && stream.write.name === "writeFast") bypass_buffer(stream, fd);
  }
}

/** A Worker cannot tell that its parent reads its output, so the parent marks that by thread id. */
function note_captures(captures: Uint8Array): void {
  for (const [name, fd] of STREAMS) {
    const { get } = Object.getOwnPropertyDescriptor(Worker.prototype, name) ?? {};
    if (get === undefined) continue;
    Object.defineProperty(Worker.prototype, name, {
      get(this: Worker) {
        if (this.threadId > 0) Atomics.or(captures, this.threadId % THREAD_IDS, fd);
        return get.call(this);
      },
    });
  }
}

function write_directly(captures: Uint8Array): void {
  for (const [name, fd] of STREAMS) {
    const stream: Writable = process[name];
    const through_parent = stream._writev?.bind(stream);
    if (through_parent === undefined) continue;
    stream._writev = (chunks, done) => {
      if (Atomics.load(captures, threadId % THREAD_IDS) & fd) through_parent(chunks, done);
      else write_chunks(fd, chunks, done);
    };
  }
}

// A Worker whose parent has not loaded the library, such as a test runner's, is left as it is.
const inherited = getEnvironmentData(CAPTURES_KEY) as Uint8Array | undefined;
const captures = inherited ?? new Uint8Array(new SharedArrayBuffer(THREAD_IDS));
setEnvironmentData(CAPTURES_KEY, captures);
note_captures(captures);
if (inherited && !isMainThread) write_directly(captures);
