// Memory that crosses threads: the buffers of statuses, packet pools and regions. Two threads.
import assert from "node:assert/strict";
import * as lci from "../../src/index.ts";
import { collect_garbage, pattern, refuses, same, until } from "../support/kit.ts";

lci.g_runtime_init();
const [me, thread] = [lci.get_rank_me(), lci.get_thread_me()];
const team = lci.get_worker_team();
const meet = () => lci.barrier_x().team(team)();

/** Thread 1 makes the resource, and both get it. */
async function from_worker(make) {
  if (thread === 0) return lci.attach(await lci.recv_value(me));
  const resource = make();
  await lci.send_value_x(me, lci.share(resource)).remote_thread(0)();
  return resource;
}

const queue = await from_worker(lci.alloc_cq_x().shared(true).zero_copy_am(true).name("work"));
assert.equal(queue.get_attr_name(), "work");

function post_into(buffer) {
  lci.post_recv_x(me, buffer, 0, queue).allow_done(false)();
  lci.post_send(me, pattern(buffer.byteLength, 1));
}

// The thread that pops a status gets the very memory, with its type.
for (const make of [
  () => lci.alloc_memory(200_000),
  () => new Float64Array(new SharedArrayBuffer(64), 16, 4),
  () => new Uint8Array(8),
]) {
  const buffer = make();
  if (thread === 1) post_into(buffer);
  const is_shared = buffer.buffer instanceof SharedArrayBuffer;
  if (thread === 0) {
    const popped = until(() => lci.cq_pop(queue)).buffer;
    assert.deepEqual(
      [popped?.constructor, popped?.length],
      is_shared ? [buffer.constructor, buffer.length] : [undefined, undefined],
    );
    if (is_shared)
      same(
        Buffer.from(popped.buffer, popped.byteOffset, popped.byteLength),
        pattern(buffer.byteLength, 1),
      );
    popped?.fill(3);
  }
  meet();
  if (thread === 1 && is_shared) assert.ok(buffer.every((element) => element === 3));
}

// A view can be posted again, and so come home.
const travelling = lci.alloc_memory(64);
if (thread === 1) post_into(travelling);
if (thread === 0) post_into(until(() => lci.cq_pop(queue)).buffer);
meet();
if (thread === 1) assert.equal(until(() => lci.cq_pop(queue)).buffer.buffer, travelling.buffer);
meet();

// Messages wait in packets that are used again once released.
if (thread === 1) {
  const id = lci.register_rcomp(queue);
  for (let index = 0; index < 600; index++)
    lci.post_am_x(me, pattern(3000, index), id).tag(index)();
}
const memories = new Set();
for (let index = 0; thread === 0 && index < 600; index++) {
  const status = until(() => lci.cq_pop(queue));
  same(status.buffer, pattern(3000, index));
  if (index < 256) memories.add(status.buffer.buffer);
  status.release();
}
assert.equal(memories.size, 1 - thread);
meet();

const pool = await from_worker(
  lci.alloc_packet_pool_x().shared(true).npackets(40).packet_size(256),
);
const take = lci.get_upacket_x().packet_pool(pool);
const packets = Array.from({ length: 20 }, () => take().fill(thread + 1));
meet();
assert.equal(take(), null);
assert.ok(packets.every((packet) => packet.every((byte) => byte === thread + 1)));
meet();
for (const packet of packets) lci.post_send(me, packet, 1);
for (const _ of packets)
  same(lci.post_recv(me, null, 1).buffer, new Uint8Array(256).fill(thread + 1));
until(() => pool._in_use() === 0);

const mr = await from_worker(() => lci.register_memory(lci.alloc_memory(64)));
if (thread === 0) lci.post_put(me, pattern(64, 2), lci.get_rmr(mr)) && lci.flush(me);
meet();
lci.post_send_x(me, mr.get_attr_buffer(), 2).mr(mr)();
same(lci.post_recv(me, null, 2).buffer, pattern(64, 2));
refuses("LCI_INVALID_ARGUMENT", () => lci.share(lci.register_memory(new Uint8Array(8))));

// A view outlives the thread that lent its memory.
if (thread === 1) post_into(new Uint8Array(new SharedArrayBuffer(2 ** 22)));
meet();
const last = thread === 0 && until(() => lci.cq_pop(queue)).buffer;
lci.g_runtime_fina();
if (thread === 0) {
  await new Promise((resolve) => setTimeout(resolve, 300));
  collect_garbage();
  same(last, pattern(2 ** 22, 1));
}
console.log("finalised");
