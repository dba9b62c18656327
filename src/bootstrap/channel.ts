// A connection on which a rank waits for lines while the job forms.

import { closeSync } from "node:fs";
import { native } from "../../ffi/base.ts";
import { clock_ms } from "./clock.ts";
import { LineSplitter } from "./lines.ts";

export function time_left(deadline: number): number {
  return Math.max(Math.ceil(deadline - clock_ms()), 0);
}

export function pause(ms: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

export class Channel {
  readonly fd: number;
  is_broken = false;
  private readonly splitter: LineSplitter;
  private readonly chunk = Buffer.alloc(16384);
  private lines: string[] = [];

  constructor(fd: number, longest_line: number) {
    this.fd = fd;
    this.splitter = new LineSplitter(longest_line);
  }

  /** A failure shows at the next read. */
  write(text: string, deadline: number): void {
    let rest = Buffer.from(text);
    do {
      const sent = native.socket_send(this.fd, rest, rest.length, time_left(deadline));
      if (sent < 0) return;
      rest = rest.subarray(sent);
    } while (rest.length > 0 && time_left(deadline) > 0);
  }

  /** Undefined if the time is up or the connection is broken. */
  read(deadline: number): string | undefined {
    while (this.lines.length === 0 && !this.is_broken) {
      const wait_ms = time_left(deadline);
      const size = native.socket_receive(this.fd, this.chunk, this.chunk.length, wait_ms);
      this.is_broken = size < 0;
      if (size > 0) this.lines = this.splitter.push(this.chunk.toString("latin1", 0, size));
      if (wait_ms === 0) break;
    }
    return this.lines.shift();
  }

  close(): void {
    closeSync(this.fd);
  }
}
