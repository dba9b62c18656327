// The fast path in: an eager send or active message that asks for no reply. It becomes no record unless
// it must wait. Each function gives false, having done nothing, to leave a message to the general path.
// docs/architecture.md has the budget that these keep to.

import { native } from "../../../ffi/base.ts";
import { Event, Header } from "../base/abi.ts";
import { Answer, Status } from "../base/status.ts";
import { join_halves } from "../base/tags.ts";
import { Word } from "../base/wire.ts";
import { fill_payload } from "../heap/allocator.ts";
import { wide, words } from "../heap/heap.ts";
import type { OpRef, PeerRef } from "../heap/layout.ts";
import { EngineRecord, Op, Peer } from "../heap/layout.ts";
import { cost_of, retain_payload } from "../heap/op.ts";
import { Step } from "../heap/steps.ts";
import { place_of, remove_at, set_key } from "../heap/table.ts";
import { compares_rank, compares_tag, Policy } from "../state/match_keys.ts";
import type { Port } from "../state/port.ts";
import { own_request, release_request } from "../state/request.ts";
import { deliver, Mode } from "../state/sink.ts";
import { status_of_data } from "./active_message.ts";
import { eager_record } from "./messages.ts";
import { engines, is_routed_here, rcomps, shared_matcher_of } from "./registry.ts";

export const on_send_fast = (
  port: Port,
  peer: PeerRef,
  event: number,
  word: number,
  size: number,
): boolean => {
  const id = words[event + Header.target];
  const matcher = port.shared
    ? shared_matcher_of(port, id)
    : port.matcher?.id === id
      ? port.matcher
      : engines.get(id);
  const policy = (word & Word.policy) >> Word.policy_shift;
  if (matcher === undefined || !matcher.is_mapped || policy >= Policy.custom || !matcher.lock())
    return false;
  const rank = words[peer + Peer.rank];
  const low = words[event + Header.tag_low];
  const high = words[event + Header.tag_high];
  const data = wide(event + Event.payload);
  const key_rank = compares_rank(policy) ? rank : 0;
  const tag_bits = compares_tag(policy) ? -1 : 0;
  const table = matcher.record + EngineRecord.receive_table;
  // With no wildcard among the receives, one search both finds and removes.
  const place =
    words[matcher.record + EngineRecord.wildcards] === 0
      ? place_of(table, policy, key_rank, low & tag_bits, high & tag_bits)
      : 0;
  const receive =
    place === 0
      ? matcher.find_receive(policy, key_rank, low & tag_bits, high & tag_bits)
      : (words[place] as OpRef);
  if (receive === 0) {
    const message = eager_record(port, peer, event, data, size);
    set_key(message, policy, key_rank, low & tag_bits, high & tag_bits);
    retain_payload(message);
    matcher.add_unexpected(message);
    matcher.unlock();
    port.stats.unexpected++;
    return true;
  }
  const request = own_request(receive);
  const capacity = wide(receive + Op.capacity);
  const view = request?.view ?? null;
  // A view that was detached has no bytes.
  const fits = view === null ? capacity < 0 : size <= capacity && size <= view.byteLength;
  if (request === undefined || !fits) {
    matcher.unlock();
    return false;
  }
  if (place === 0) matcher.remove_receive(receive);
  else remove_at(table, place, receive);
  words[receive + Op.step] = Step.loose;
  matcher.unlock();
  if (view !== null) native.copy_in(view, request.offset, data, size);
  const status = new Status(
    view === null ? Answer.done_with_payload : Answer.done,
    rank,
    words[peer + Peer.thread],
    join_halves(low, high),
    size,
    request.buffer,
    request.user_context,
  );
  const { sink } = request;
  if (view === null) fill_payload(status, data, matcher.asks_allocator && sink?._record === 0);
  release_request(request);
  if (sink !== null) deliver(sink, status);
  return true;
};

export const on_am_fast = (port: Port, peer: PeerRef, event: number, size: number): boolean => {
  const id = words[event + Header.target];
  const comp = rcomps.get(id);
  if (comp === undefined || comp._record !== 0 || words[peer + Peer.ordered_first] !== 0)
    return false;
  if (port.shared && !is_routed_here(port, id)) return false;
  const tag = join_halves(words[event + Header.tag_low], words[event + Header.tag_high]);
  const status = status_of_data(comp, id, port.pool, peer, tag, wide(event + Event.payload), size);
  if (comp._mode >= Mode.queue) {
    words[peer + Peer.charged] += cost_of(size);
    status._code |= peer;
  }
  deliver(comp, status);
  return true;
};
