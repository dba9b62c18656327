// A SharedArrayBuffer reaches another thread only through a MessagePort. So each thread of a pool
// has a port to every other one in its process, and posts the buffers ahead of their message.
import { MessageChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads";

export type Link = [thread: number, port: MessagePort];
type Posted = { buffers: ArrayBufferLike[] } | { link: Link };

export class ThreadLinks {
  readonly #ports: Map<number, MessagePort>;
  /** From thread 0, read while looking for a link. */
  readonly #early: ArrayBufferLike[][] = [];

  constructor(links: Link[] = []) {
    this.#ports = new Map(links);
  }

  /** On thread 0: links a new thread to all others, and gives its ends. */
  add(thread: number): Link[] {
    const links: Link[] = [];
    for (const [other, port] of this.#ports) {
      const { port1, port2 } = new MessageChannel();
      port.postMessage({ link: [thread, port1] }, [port1]);
      links.push([other, port2]);
    }
    const { port1, port2 } = new MessageChannel();
    this.#ports.set(thread, port1);
    return [[0, port2], ...links];
  }

  remove(thread: number): void {
    this.#ports.get(thread)?.close();
    this.#ports.delete(thread);
  }

  close(): void {
    for (const thread of this.#ports.keys()) this.remove(thread);
  }

  send(thread: number, buffers: ArrayBufferLike[]): void {
    this.#port_to(thread)?.postMessage({ buffers });
  }

  /** Undefined if the sender has died, and its port with it. */
  receive(thread: number): ArrayBufferLike[] | undefined {
    if (thread === 0 && this.#early.length > 0) return this.#early.shift();
    const port = this.#port_to(thread);
    for (let posted = this.#read(port); posted !== undefined; posted = this.#read(port))
      if ("buffers" in posted) return posted.buffers;
    return undefined;
  }

  #port_to(thread: number): MessagePort | undefined {
    while (!this.#ports.has(thread)) {
      const posted = this.#read(this.#ports.get(0));
      if (posted === undefined) break;
      if ("buffers" in posted) this.#early.push(posted.buffers);
    }
    return this.#ports.get(thread);
  }

  #read(port: MessagePort | undefined): Posted | undefined {
    const posted: Posted | undefined = port && receiveMessageOnPort(port)?.message;
    if (posted !== undefined && "link" in posted) this.#ports.set(...posted.link);
    return posted;
  }
}
