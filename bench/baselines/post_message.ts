// A ping-pong between two threads by postMessage: `pingpong` sends a Uint8Array of the given size,
// and `object` a small object, whatever the size.
import { measure, Rally } from "./measure.ts";

declare const self: Worker;

if (Bun.isMainThread) {
  const worker = new Worker(import.meta.url);
  const rally = new Rally();
  worker.onmessage = () => rally.returned();
  const bounce = (rounds: number, value: unknown) =>
    rally.play(rounds, () => worker.postMessage(value));
  await measure({
    pingpong: (rounds, size) => bounce(rounds, new Uint8Array(size)),
    object: (rounds) => bounce(rounds, { id: 7, kind: "task", weight: 0.5 }),
  });
  worker.terminate();
} else {
  self.onmessage = (event) => self.postMessage(event.data);
}
