import { type MessagePort, receiveMessageOnPort } from "node:worker_threads";

/** What has come from another thread, read without the event loop. */
export function* messages_of<T>(port: MessagePort): Generator<T> {
  for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port))
    yield next.message;
}
