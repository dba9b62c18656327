// Posts that are pending while something happens to their buffer, region, engine or queue.
import { inspect } from "node:util";
import { afterEach, beforeEach, expect, test } from "vitest";
import * as lci from "../../../src/index.ts";
import { detach, pattern, same, until } from "../../support/kit.ts";

const EMPTY = new Uint8Array(0);
const LARGE = pattern(2 ** 22, 1);
const next_of = (cq) => until(() => lci.cq_pop(cq));
const posted = (builder, comp) => builder.comp(comp).allow_done(false).allow_retry(false)();
const held = () => lci.get_stats().unexpected_bytes;

beforeEach(() => void lci.g_runtime_init());
afterEach(() => lci.g_runtime_fina());

test("a post whose signal has been aborted completes as cancelled, and sends nothing", () => {
  const cq = lci.alloc_cq();
  posted(lci.post_send_x(0, EMPTY, 3).signal(AbortSignal.abort()).user_context("mine"), cq);
  const { error, tag, user_context } = next_of(cq);
  expect([error.code, tag, user_context]).toEqual(["LCI_CANCELLED", 3, "mine"]);
  lci.post_send(0, EMPTY, 4);
  expect(lci.post_recv(0, null, lci.ANY_TAG).tag).toBe(4);
});

test("a send that times out in the backlog never leaves", () => {
  const cq = lci.alloc_cq();
  const send = lci.post_send_x(0, EMPTY).remote_device(1);
  posted(send.clone().tag(1).timeout(1), cq);
  posted(send.tag(2), lci.alloc_counter());
  expect(next_of(cq)).toMatchObject({ tag: 1, error: { code: "LCI_TIMEOUT" } });
  lci.alloc_device();
  expect(lci.post_recv(0, null, lci.ANY_TAG).tag).toBe(2);
});

test("a region may be deregistered while a send uses it", () => {
  const [mr, cq] = [lci.register_memory(LARGE), lci.alloc_cq()];
  posted(lci.post_send_x(0, LARGE).mr(mr), cq);
  lci.deregister_memory(mr);
  same(lci.post_recv(0, null).buffer, LARGE);
  expect(next_of(cq).error).toBeUndefined();
  expect(() => lci.post_send_x(0, LARGE).mr(mr)()).toThrow(/freed|deregistered/);
});

test("a receive's buffer that is detached amid its fragments is left alone", () => {
  const device = lci.alloc_device_x().single_copy(false)();
  const [inbox, received, sent] = [new Uint8Array(LARGE.length), lci.alloc_cq(), lci.alloc_cq()];
  posted(lci.post_recv_x(0, inbox).device(device), received);
  posted(lci.post_send_x(0, LARGE).device(device), sent);
  until(() => inbox[0] !== 0);
  const moved = detach(inbox).fill(0);
  expect(next_of(received).error.code).toBe("LCI_INVALID_ARGUMENT");
  // Once the send has ended, no fragment is left to come.
  next_of(sent);
  same(moved, new Uint8Array(LARGE.length));
});

test("freeing a queue gives up the messages in it", () => {
  const cq = lci.alloc_cq();
  const rcomp = lci.register_rcomp(cq);
  for (let count = 0; count < 3; count++) lci.post_am(0, pattern(1000, count), rcomp);
  until(() => held() >= 3000);
  lci.free_cq(cq);
  expect(held()).toBe(0);
});

test("freeing a queue ends the loop that waits on it", async () => {
  const cq = lci.alloc_cq();
  const first = cq[Symbol.asyncIterator]().next();
  lci.free_cq(cq);
  expect((await first).done).toBe(true);
});

test("what a key_fn throws for a message comes out of progress", () => {
  let fails = false;
  const key_fn = (_, tag) => (fails ? expect.unreachable("from the key_fn") : tag);
  const engine = lci.alloc_matching_engine_x().key_fn(key_fn)();
  const on_engine = (post) => post.matching_engine(engine).matching_policy("custom");
  const cq = lci.alloc_cq();
  posted(on_engine(lci.post_recv_x(0, null, 1)), cq);
  on_engine(lci.post_send_x(0, EMPTY, 2))();
  fails = true;
  expect(() => until(() => false)).toThrow("from the key_fn");
  fails = false;
  on_engine(lci.post_send_x(0, EMPTY, 1))();
  expect(next_of(cq).tag).toBe(1);
});

test("an engine whose find gives a stranger is told so, and the message is kept", () => {
  let lies = true;
  class Lying extends lci.MatchingEngine {
    find(entry) {
      return lies ? { ...entry } : super.find(entry);
    }
  }
  const engine = new Lying({});
  lci.post_send_x(0, EMPTY, 5).matching_engine(engine)();
  expect(() => until(() => false)).toThrow(/it must give null, or an added entry/);
  lies = false;
  expect(lci.post_recv_x(0, null, 5).matching_engine(engine).timeout(30_000)().tag).toBe(5);
});

test("an engine can be shared while a receive waits in it", () => {
  const [engine, cq] = [lci.alloc_matching_engine_x().shared(true)(), lci.alloc_cq()];
  posted(lci.post_recv_x(0, new Uint8Array(8)).matching_engine(engine), cq);
  lci.share(engine);
  lci.post_send_x(0, pattern(8, 1)).matching_engine(engine)();
  same(next_of(cq).buffer, pattern(8, 1));
});

test("a context that cannot cross threads still comes back through a shared queue", () => {
  const [cq, context] = [lci.alloc_cq_x().shared(true)(), () => {}];
  lci.share(cq);
  posted(lci.post_send_x(0, EMPTY).user_context(context), cq);
  expect(next_of(cq).user_context).toBe(context);
  lci.post_recv(0, null);
});

test("dump_state names each kind of wait", () => {
  const [cq, stop] = [lci.alloc_cq(), new AbortController()];
  for (const post of [
    lci.post_recv_x(lci.ANY_SOURCE, null, 1),
    lci.post_send_x(0, LARGE, 2),
    lci.post_send_x(0, EMPTY, 3).remote_device(9),
  ])
    posted(post.signal(stop.signal), cq);
  lci.post_am_x(0, EMPTY, 77).comp_semantic("network")();
  const state = lci.dump_state();
  stop.abort();
  lci.register_rcomp_x(cq).rcomp(77)();
  for (const line of [
    /unmatched receive from any rank, tag 1/,
    /unmatched send: post_send with rank 0 thread 0 device 0, tag 2/,
    /unreceived message from rank 0, tag 2, 4194304 bytes/,
    /backlog: .*device 9, tag 3: that device does not exist yet/,
    /waits for remote completion 77/,
  ])
    expect(state).toMatch(line);
});

test("a status prints as its answer and fields", () => {
  expect(inspect(lci.cq_pop(lci.alloc_cq()))).toMatch(/answer: .retry.,\s+reason: .empty./);
  lci.post_send(0, new Uint8Array(3), 9);
  expect(inspect(lci.post_recv(0, null, 9))).toMatch(/answer: .done.,.*tag: 9,\s+size: 3/s);
});

test("what a handler throws ends a blocking wait, and the next one goes on", () => {
  const sync = lci.alloc_sync_x().threshold(2)();
  lci.idiom.defer(() => JSON.parse("{"));
  expect(() => lci.sync_wait(sync)).toThrow(SyntaxError);
  for (const tag of [1, 2]) posted(lci.post_send_x(lci.NULL_RANK, EMPTY).user_context(tag), sync);
  expect(lci.sync_wait(sync).map(({ user_context }) => user_context)).toEqual([1, 2]);
});

test("a synchronizer and a queue's iterator are awaited until their statuses come", async () => {
  const [sync, cq] = [lci.alloc_sync_x().threshold(2)(), lci.alloc_cq()];
  expect(sync.get_attr()).toMatchObject({ threshold: 2, shared: false });
  const both = lci.sync_wait_x(sync).promise();
  for (const [tag, comp] of [sync, sync, cq].entries())
    posted(lci.post_recv_x(0, EMPTY, tag), comp);
  for (const tag of [0, 1, 2]) lci.post_send(0, EMPTY, tag);
  expect((await both).map(({ tag }) => tag)).toEqual([0, 1]);
  const tags = [];
  for await (const { tag } of cq[Symbol.asyncIterator]()) {
    tags.push(tag);
    lci.free_cq(cq);
  }
  expect(tags).toEqual([2]);
});

test("a thread that lets go of a shared pool gives back the packets that it holds", () => {
  const pool = lci.alloc_packet_pool_x().npackets(2).shared(true)();
  expect([pool.get_attr_shared(), lci.get_default_packet_pool().get_attr_shared()]).toEqual([
    true,
    false,
  ]);
  lci.get_upacket_x().packet_pool(pool)();
  expect(pool._in_use()).toBe(1);
  lci.free_packet_pool(pool);
  expect(pool._in_use()).toBe(0);
});
