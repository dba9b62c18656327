// Peers that a backend cannot reach. This only records them; `membership` acts on the record.

import { constants } from "node:os";
import { native } from "../../../ffi/base.ts";
import { Failure } from "../base/failure.ts";
import { wide, words } from "../heap/heap.ts";
import type { PeerRef } from "../heap/layout.ts";
import { Peer, PeerState } from "../heap/layout.ts";
import { log } from "../heap/log.ts";
import { job_state } from "../heap/thread.ts";
import { error_text } from "../state/endpoints.ts";
import { causes } from "../state/op_status.ts";
import type { Port } from "../state/port.ts";

const { EACCES, EMFILE, ENFILE, ENOMEM } = constants.errno;

export function describe_peer(peer: PeerRef): string {
  return `rank ${words[peer + Peer.rank]} thread ${words[peer + Peer.thread]} device ${words[peer + Peer.uid]}`;
}

/** Stops sending to a peer, while what it sent is still coming in. False if that was done before. */
export function stop_sending(peer: PeerRef): boolean {
  if (words[peer + Peer.state] >= PeerState.leaving) return false;
  words[peer + Peer.state] = PeerState.leaving;
  words[peer + Peer.copy_limit] = -1;
  return true;
}

/** Oldest first. Sending to them has stopped. */
export const broken = job_state(() => ({
  links: [] as { port: Port; peer: PeerRef; failure: number }[],
}));

/** For a backend that cannot reach a peer. Needs the port's lock. */
export function report_broken(
  port: Port,
  peer: PeerRef,
  failure: number = Failure.peer_failed,
): void {
  if (!stop_sending(peer)) return;
  const endpoint = wide(peer + Peer.endpoint);
  const text = endpoint === 0 ? "its messages make no sense" : error_text(endpoint);
  const number = endpoint === 0 ? 0 : native.endpoint_errno(endpoint);
  const lacks_descriptors = number === EMFILE || number === ENFILE;
  const is_ours =
    failure === Failure.backend || lacks_descriptors || number === ENOMEM || number === EACCES;
  if (is_ours) causes.backend = lacks_descriptors ? `${text}; raise \`ulimit -n\`` : text;
  else if (!causes.by_rank.has(words[peer + Peer.rank]))
    causes.by_rank.set(words[peer + Peer.rank], text);
  log("info", () => `cannot reach ${describe_peer(peer)}: ${text}`);
  broken.links.push({ port, peer, failure: is_ours ? Failure.backend : Failure.peer_failed });
}
