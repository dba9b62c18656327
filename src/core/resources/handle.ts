// A handle is plain data that names heap records, so it is sealed with a secret of the process.
import { createHash, randomInt } from "node:crypto";
import { invalid } from "../base/param.ts";
import { words } from "../heap/heap.ts";
import { Root } from "../heap/layout.ts";

/** Names a shared resource to the other threads of its rank. Plain data; do not look inside. */
export interface Handle<R> {
  readonly lci_handle: string;
  readonly seal: string;
  /** Only carries the type. */
  readonly resource?: R;
}

function seal_of(text: string): string {
  const secret = [Root.secret, Root.secret + 1].map((word) => {
    Atomics.compareExchange(words, word, 0, randomInt(1, 2 ** 31));
    return words[word];
  });
  return createHash("sha256").update(`${secret} ${text}`).digest("base64url");
}

export function seal<R>(contents: object): Handle<R> {
  const text = JSON.stringify(contents);
  return { lci_handle: text, seal: seal_of(text) };
}

export function unseal<Contents>(handle: unknown): Contents {
  const { lci_handle: text, seal: given } = (handle ?? {}) as Partial<Handle<unknown>>;
  if (typeof text === "string" && given === seal_of(text)) return JSON.parse(text);
  throw invalid(
    "attach",
    "this is not what share() gave in this process; handles cannot cross ranks",
  );
}
