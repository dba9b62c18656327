const CLEAR = "\r\x1b[K";
const INTERVAL_MS = 1000;

/** A line on a terminal that tells how long something has run. Anywhere else it is silent. */
export class ProgressLine {
  private readonly timer: ReturnType<typeof setInterval> | undefined;
  private is_shown = false;

  constructor(activity: string | undefined) {
    if (activity === undefined || !process.stderr.isTTY || process.env.TERM === "dumb") return;
    const began = performance.now();
    this.timer = setInterval(() => {
      const seconds = Math.round((performance.now() - began) / 1000);
      process.stderr.write(`${CLEAR}${activity}: ${seconds} s`);
      this.is_shown = true;
    }, INTERVAL_MS).unref();
  }

  /** Call before other output. The line comes back below it. */
  hide(): void {
    if (this.is_shown) process.stderr.write(CLEAR);
    this.is_shown = false;
  }

  stop(): void {
    clearInterval(this.timer);
    this.hide();
  }
}
