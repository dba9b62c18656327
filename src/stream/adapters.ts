// A stream as Web streams.

import * as lci from "../index.ts";
import { Waiter } from "../layer/waiter.ts";
import type { Connection } from "./connection.ts";
import { begin_recv, begin_send, check_open } from "./posts.ts";

type Chunk = Uint8Array<ArrayBuffer>;

async function promised<T>(operation: string, begin: (waiter: Waiter<T>) => void): Promise<T> {
  const waiter = new Waiter<T>(operation);
  begin(waiter);
  return waiter.promise();
}

/** Gives `null` at the end. */
async function read(connection: Connection): Promise<Chunk | null> {
  const begin = (waiter: Waiter<lci.Status>) => begin_recv(connection, { buffer: null }, waiter);
  return (await promised("recv", begin)).buffer as Chunk | null;
}

export async function write(connection: Connection, buffer: lci.LciBuffer): Promise<void> {
  if (!lci.idiom.buffer_check.accepts(buffer))
    throw lci.idiom.invalid(
      "send",
      `a chunk must be ${lci.idiom.buffer_check.expected}; encode text first`,
    );
  await promised<lci.Status>("send", (waiter) => begin_send(connection, { buffer }, waiter));
}

export function shut_down(connection: Connection): Promise<void> {
  return promised<undefined>("shutdown", (waiter) => {
    check_open("shutdown", connection);
    connection.shut_down(waiter);
  });
}

export function readable_of(connection: Connection): ReadableStream<Chunk> {
  const source = {
    async pull(controller: ReadableStreamDefaultController<Chunk>) {
      const chunk = await read(connection);
      if (chunk !== null) return controller.enqueue(chunk);
      controller.close();
      // A reader that brought its own buffer waits to get it back.
      (controller as { byobRequest?: { respond(size: number): void } }).byobRequest?.respond(0);
    },
    cancel: () => connection.stop_receiving(),
  };
  // A byte stream could neither keep boundaries nor carry an empty message.
  const type = (connection.attributes.messages ? undefined : "bytes") as undefined;
  // Nothing is read ahead, so an unread stream does not keep the process alive.
  return new ReadableStream<Chunk>({ ...source, type }, { highWaterMark: 0 });
}

export function writable_of(connection: Connection): WritableStream<lci.LciBuffer> {
  const cut = () => connection.cut_sending();
  return new WritableStream<lci.LciBuffer>({
    // `abort` itself is called only after a write that back-pressure may hold up for ever.
    start: (controller) =>
      (controller as { signal?: AbortSignal }).signal?.addEventListener("abort", cut),
    write: (chunk) =>
      write(connection, chunk).catch((error) => {
        cut();
        throw error;
      }),
    close: () => shut_down(connection),
    abort: cut,
  });
}
