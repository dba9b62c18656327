// Starting a send or a receive.
import * as lci from "../index.ts";
import { throwing_later } from "../layer/completions.ts";
import { error_in } from "../layer/errors.ts";
import { has_limits, type Limits, type Waiter } from "../layer/waiter.ts";
import { DIRECT_BYTES } from "./advert_wait.ts";
import type { Connection } from "./connection.ts";
import type { Placement, Receiving } from "./inbound.ts";
import type { Outbound, Sending } from "./outbound.ts";

export interface Post<Buffer> extends Limits {
  readonly buffer: Buffer;
  readonly offset?: number | undefined;
  readonly size?: number | undefined;
  readonly mr?: lci.MemoryRegion | undefined;
  readonly wait_all?: boolean;
  readonly user_context?: unknown;
}

const BEGUN = "as an operation was given up after it had begun";

export function check_open(operation: string, { closed }: Connection): void {
  if (closed !== undefined) throw error_in(operation, closed);
}

function is_worth_an_advert({ attributes, link }: Connection, bytes: Uint8Array): boolean {
  if (attributes.mode === "direct") return true;
  // On one host the kernel fills ordinary memory more slowly than two cores copy through the ring.
  return (
    bytes.length >= DIRECT_BYTES && (!link.is_local || bytes.buffer instanceof SharedArrayBuffer)
  );
}

function placement_of(operation: string, bytes: Uint8Array, mr: lci.MemoryRegion): Placement {
  try {
    lci.get_rmr(mr);
  } catch (error) {
    throw error_in(operation, error as lci.LciError);
  }
  const whole = lci.idiom.bytes_of(operation, mr.get_attr_buffer());
  const offset = bytes.byteOffset - whole.byteOffset;
  if (whole.buffer !== bytes.buffer || offset < 0 || offset + bytes.length > whole.length)
    throw lci.idiom.invalid(operation, "mr does not cover the buffer");
  return { mr, offset };
}

export function begin_send(
  connection: Connection,
  post: Post<lci.LciBuffer>,
  waiter: Waiter<lci.Status>,
  blocks = false,
): void {
  check_open("send", connection);
  waiter.rank = connection.link.peer.rank;
  waiter.subject = connection.link;
  const { link } = connection;
  const outbound = connection.outbound as Outbound;
  if (outbound.is_shut)
    throw error_in("send", link.error("LCI_FREED", "the stream is shut down for sending"));
  const { buffer, mr, user_context } = post;
  const bytes = lci.idiom.bytes_of("send", buffer, post.offset, post.size);
  if (mr !== undefined) placement_of("send", bytes, mr);
  const size = bytes.length;
  const { rank, thread } = link.peer;
  const result = lci.idiom.make_status({ rank, thread, size, buffer, user_context });
  if (outbound.error !== undefined) {
    waiter.reject(error_in("send", outbound.error));
  } else if (size === 0 && !connection.attributes.messages) {
    waiter.resolve(result);
  } else {
    const sending: Sending = {
      size,
      taken: 0,
      bytes,
      mr,
      is_limited: has_limits(post),
      waiter,
      result,
      is_taken: false,
      puts: 0,
      error: undefined,
    };
    waiter.on_give_up = () =>
      outbound.withdraw(sending) ? connection.advance() : connection.abort(BEGUN);
    outbound.add(sending);
    throwing_later(() => connection.advance(blocks ? sending : undefined));
  }
}

export function begin_recv(
  connection: Connection,
  post: Post<lci.LciBuffer | null>,
  waiter: Waiter<lci.Status>,
): void {
  check_open("recv", connection);
  waiter.rank = connection.link.peer.rank;
  waiter.subject = connection.link;
  const { inbound, attributes } = connection;
  const { buffer, mr, user_context, wait_all = false } = post;
  if (buffer === null && (wait_all || post.offset || post.size !== undefined))
    throw lci.idiom.invalid("recv", "wait_all, offset and size need a buffer, not null");
  const bytes = buffer === null ? null : lci.idiom.bytes_of("recv", buffer, post.offset, post.size);
  const size = bytes?.length ?? 0;
  if (bytes?.length === 0 && !attributes.messages) {
    const { rank, thread } = connection.link.peer;
    waiter.resolve(lci.idiom.make_status({ rank, thread, size, buffer, user_context }));
    return;
  }
  const receiving: Receiving = {
    bytes,
    size,
    wait_all: wait_all && !attributes.messages,
    may_advertise: bytes !== null && is_worth_an_advert(connection, bytes) && !has_limits(post),
    filled: 0,
    parts: null,
    truncated: false,
    buffer,
    placement: mr === undefined || bytes === null ? undefined : placement_of("recv", bytes, mr),
    user_context,
    waiter,
    own_region: undefined,
  };
  waiter.on_give_up = () =>
    inbound.withdraw(receiving) ? connection.advance() : connection.abort(BEGUN);
  inbound.add(receiving);
  throwing_later(() => connection.advance());
}
