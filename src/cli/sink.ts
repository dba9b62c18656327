// Merges the output of the ranks into one stream, byte for byte. An unfinished line shows at once,
// as a prompt must, and the other ranks' output waits until that line is finished.

/** Text is Latin-1 here, which maps bytes to characters one to one, so any encoding passes. */
export class Source {
  readonly prefix: string;
  /** What waits for another source to finish its line. */
  held = "";
  is_ended = false;
  is_binary = false;

  constructor(prefix: string) {
    this.prefix = prefix;
  }

  /** Its writer should be made to wait. */
  get is_full(): boolean {
    return this.held.length >= MOST_HELD;
  }
}

const MOST_HELD = 2 ** 20;
/** How long an unfinished line may keep others waiting, before it is ended for its writer. */
export const HOLD_MS = { redrawn: 250, terminal: 1000, other: 5000 };

export class Sink {
  private readonly write: (text: string) => void;
  private readonly hold_ms: number;
  private readonly waiting = new Set<Source>();
  /** Whose line is unfinished. */
  private owner: Source | undefined;
  /** That line has a carriage return, as a progress bar does. */
  private is_redrawn = false;
  private last_byte = "\n";
  private waited_ms = 0;

  constructor(write: (text: string) => void, is_terminal: boolean) {
    this.write = write;
    this.hold_ms = is_terminal ? HOLD_MS.terminal : HOLD_MS.other;
  }

  get is_holding(): boolean {
    return this.waiting.size > 0;
  }

  push(source: Source, text: string): void {
    source.held += text;
    source.is_binary ||= text.includes("\0");
    this.waiting.add(source);
    this.flush();
  }

  end(source: Source): void {
    source.is_ended = true;
    const is_unfinished = source.held ? !source.held.endsWith("\n") : this.owner === source;
    if (source.prefix && is_unfinished) this.push(source, "\n");
    else this.flush();
  }

  /** The caller keeps the time, since none passes while a slow reader holds up all ranks. */
  pass_time(ms: number): void {
    // Ranks that have each begun a line lose nothing by waiting for their turn.
    const is_urgent = ({ held, is_full }: Source) => is_full || /[\n\r]/.test(held);
    if (!this.is_redrawn && ![...this.waiting].some(is_urgent)) return;
    this.waited_ms += ms;
    if (this.waited_ms >= (this.is_redrawn ? HOLD_MS.redrawn : this.hold_ms)) this.take_turns();
  }

  private flush(): void {
    const { owner } = this;
    if (owner) this.emit(owner, owner.held.indexOf("\n") + 1 || owner.held.length);
    if (this.owner === undefined || this.owner.is_ended) this.take_turns();
  }

  /** Passes on all whole lines, and then one unfinished line that may go on. */
  private take_turns(): void {
    this.waited_ms = 0;
    for (const source of this.waiting) this.emit(source, source.held.lastIndexOf("\n") + 1);
    for (const source of this.waiting) if (source.is_ended) this.emit(source, source.held.length);
    const [next] = this.waiting;
    if (next) this.emit(next, next.held.length);
  }

  private emit(source: Source, size: number): void {
    if (size === 0) return;
    const text = source.held.slice(0, size);
    source.held = source.held.slice(size);
    if (source.held === "") this.waiting.delete(source);
    const { owner } = this;
    const separator = owner && owner !== source && !(owner.is_binary && !owner.prefix) ? "\n" : "";
    const before = owner === source ? this.last_byte : "\n";
    this.write(separator + (source.prefix ? tagged(source.prefix, before, text) : text));
    const line_start = text.lastIndexOf("\n") + 1;
    const was_redrawn = this.is_redrawn && owner === source && line_start === 0;
    this.is_redrawn = was_redrawn || (text.includes("\r", line_start) && !source.is_binary);
    this.owner = line_start === text.length ? undefined : source;
    this.last_byte = text[text.length - 1];
  }
}

/** Puts the prefix where a line begins or is drawn anew. `before` is the byte before the text. */
function tagged(prefix: string, before: string, text: string): string {
  return (before + text).replace(/\n(?!$)|\r(?=[^\n\r])/g, `$&${prefix}`).slice(1);
}
