// From a graph file's bytes to its lines, each of which can say what is wrong with it.
import { closeSync, openSync, readSync } from "node:fs";
import { LciError, type LciErrorCode } from "../index.ts";

const MAX_FILE_BYTES = 4 * 2 ** 20;
const QUOTED_CHARACTERS = 60;
/** Byte-order marks, zero-width spaces and DOS's end-of-file mark, which no editor shows. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: the last of these is one
const INVISIBLE = /[\ufeff\u200b\u2060\x1a]/g;

/** Text from a file, made safe and short enough for a message. */
export function quote(text: string): string {
  const short = text.length > QUOTED_CHARACTERS ? `${text.slice(0, QUOTED_CHARACTERS)}...` : text;
  return JSON.stringify(short);
}

/** `Key: value`, or a bare word, whose value is `undefined`. */
export class Line {
  readonly file: string;
  readonly number: number;
  readonly key: string;
  readonly value: string | undefined;

  constructor(file: string, number: number, text: string) {
    const colon = text.indexOf(":");
    this.file = file;
    this.number = number;
    this.key = colon < 0 ? text : text.slice(0, colon).trimEnd();
    this.value = colon < 0 ? undefined : text.slice(colon + 1).trimStart();
  }

  error(problem: string, code: LciErrorCode = "LCI_INVALID_ARGUMENT"): LciError {
    const printable = problem.replace(/\p{Cc}/gu, "?");
    return new LciError(code, `${this.file}:${this.number}: ${printable}`);
  }

  /** For a part of the value that is not what it should be. */
  unexpected(text: string, expected: string): LciError {
    return this.error(`${this.key} has ${text ? quote(text) : "nothing"}; expected ${expected}`);
  }

  limit(count: number, most: number, what: string): void {
    if (count > most) throw this.error(`too many ${what}; expected at most ${most}`, "LCI_LIMIT");
  }

  integer(least: number, most: number, text = this.value ?? ""): number {
    const value = /^\+?\d+$/.test(text) ? Number(text) : Number.NaN;
    if (value >= least && value <= most) return value;
    throw this.unexpected(text, `an integer from ${least} to ${most}`);
  }

  name(): string {
    const text = this.value ?? "";
    if (/^[^\s\p{C}[\]():,]{1,100}$/u.test(text) && text !== "-" && text !== "NULL") return text;
    throw this.unexpected(text, "a name of up to 100 characters, without spaces or []():,");
  }

  /** The values for endpoints A and B. */
  pair(): string[] {
    const halves = (this.value ?? "").split(",", 3).map((half) => half.trim());
    if (halves.length === 2) return halves;
    throw this.unexpected(this.value ?? "", "two values with a comma between them, for A and B");
  }
}

export function words_of(text = ""): string[] {
  return text.match(/\S+/g) ?? [];
}

/** Reads at most one byte too many, as the file may be a pipe or a device. */
function read_bytes(file: string): Buffer {
  const bytes = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  let size = 0;
  let fd: number | undefined;
  try {
    fd = openSync(file, "r");
    for (let got = 1; got > 0 && size < bytes.length; size += got)
      got = readSync(fd, bytes, size, bytes.length - size, null);
  } catch (cause) {
    const problem = `${file}: cannot read the graph file (${(cause as Error).message})`;
    throw new LciError("LCI_INVALID_ARGUMENT", problem, { cause });
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  if (size <= MAX_FILE_BYTES) return bytes.subarray(0, size);
  throw new LciError("LCI_LIMIT", `${file}: the file is too large; expected at most 4 MiB`);
}

/** A graph begins with ASCII, so UTF-16 shows by its zeros even where it has no byte-order mark. */
function decode(bytes: Buffer): string {
  const [first, second] = bytes;
  const even = bytes.subarray(0, bytes.length & ~1);
  if ((first === 0xff && second === 0xfe) || second === 0) return even.toString("utf16le");
  if ((first === 0xfe && second === 0xff) || first === 0) return even.swap16().toString("utf16le");
  return bytes.toString("utf8");
}

/** The lines that say something, and then an empty one for the end of the file. */
export function read_lines(file: string): Line[] {
  const texts = decode(read_bytes(file)).split(/\r{0,2}\n|\r/);
  const lines: Line[] = [];
  for (const [index, whole] of texts.entries()) {
    const text = whole.split("#", 1)[0].replace(INVISIBLE, "").trim().normalize();
    if (text === "") continue;
    lines.push(new Line(file, index + 1, text));
    if (/[\ufffd\0]/.test(text))
      throw lines[lines.length - 1].error("these bytes are not text; expected UTF-8 or UTF-16");
  }
  return [...lines, new Line(file, lines.at(-1)?.number ?? 1, "")];
}
