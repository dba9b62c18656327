// What the ranks of `lci run --trace` and `--stats` tell their launcher.

export const RECORD_VARIABLE = "LCI_RECORD";

/** The value of that variable. */
export interface Recording {
  /** The launcher's process id, and its descriptor of the file. */
  pid: number;
  fd: number;
  spans: boolean;
}

/** One end of an arrow. The nth `out` of a channel belongs to its nth `in`, by `begun`. */
export interface End {
  way: "out" | "in";
  channel: string;
}

export type Note =
  /** A call. With `id`, its operation goes on until the note `ended` of that id. */
  | {
      kind: "call";
      name: string;
      at: number;
      returned: number;
      id?: number;
      end?: End;
      args: object;
    }
  | { kind: "ended"; id: number; at: number; end?: End; args: object }
  | { kind: "traffic"; from: number; to: number; messages: number; bytes: number }
  | { kind: "cut" };

/** One line of the file. */
export interface Batch {
  rank: number;
  thread: number;
  notes: Note[];
}

export const MAX_NOTES = 500_000;
