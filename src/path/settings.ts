// How one end of a path behaves. Each setting is declared here, for `path_create` and graph files.
import { idiom } from "../index.ts";

const { check, param } = idiom;

/** The two ends of a path. Once it is made, they differ in nothing. */
export type Endpoint = "A" | "B";

/** What a path can print: errors to stderr, the rest to stdout. */
export type Topic = (typeof TOPICS)[number];

export const TOPICS = [
  "errors",
  "create_destroy",
  "create_destroy_more",
  "send_recv",
  "send_recv_more",
] as const;

/** Each way. */
export const MAX_BUFFERS = 1024;
/** JavaScript's largest array, less the room that aligning it takes. */
export const MAX_BYTES = 2 ** 32 - 2 ** 17;

const timeout = param.defaulted<[milliseconds?: number]>(
  idiom.LIMIT_PARAMS.timeout.check,
  Infinity,
);

export const SETTINGS = {
  /** Makes blocking calls spin, where they would otherwise go to sleep. */
  polling: param.defaulted<[polling?: boolean]>(check.boolean, false),
  /** Makes `path_send` return once the send has started; `path_send_test` must then end it. */
  nonblocking: param.defaulted<[nonblocking?: boolean]>(check.boolean, false),
  /** Makes a failure print its message and end the job, in place of throwing. */
  abort_on_failure: param.defaulted<[abort_on_failure?: boolean]>(check.boolean, false),
  /** What to print. */
  verbosity: param.defaulted<[verbosity?: readonly Topic[]]>(
    {
      accepts: (value) => Array.isArray(value) && value.every((topic) => TOPICS.includes(topic)),
      expected: `an array with any of "${TOPICS.join('", "')}"`,
    },
    [],
  ),
  /** Milliseconds for the other end to appear. Then `path_create` fails. */
  create_timeout: timeout,
  /** Milliseconds for a send to start. Then `path_send` gives `false`, and nothing was sent. */
  send_start_timeout: timeout,
  /** Milliseconds for a started send. Then the path fails, or `path_send_test` gives `false`. */
  send_finish_timeout: timeout,
  /** Milliseconds for a message to begin arriving. Then `path_recv` gives `null`. */
  recv_start_timeout: timeout,
  /** Milliseconds for a message that has begun to arrive. Then the path fails. */
  recv_finish_timeout: timeout,
  /** Milliseconds for the other end to be destroyed too. Then this one goes alone, with an error. */
  destroy_timeout: timeout,
};

/** How one end of a path behaves; see the setters of `path_create_x`. */
export type PathSettings = idiom.Args<typeof SETTINGS>;

/** The settings among some arguments, with defaults for the rest. */
export function settings_from(given: Partial<PathSettings>): PathSettings {
  const entries = Object.entries(SETTINGS).map(([name, { fallback }]) => [
    name,
    given[name as keyof PathSettings] ?? fallback,
  ]);
  return Object.fromEntries(entries);
}
