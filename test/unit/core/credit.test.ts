// Flow control between devices of this thread, each of which moves only when the test says so.
import fc from "fast-check";
import { afterEach, beforeEach, expect, test } from "vitest";
import { MESSAGE_OVERHEAD, WINDOW } from "../../../src/core/base/wire.ts";
import { words } from "../../../src/core/heap/heap.ts";
import { Peer } from "../../../src/core/heap/layout.ts";
import * as lci from "../../../src/index.ts";

const LIMIT = 4 * WINDOW;
const EMPTY = new Uint8Array(0);
const PER_WINDOW = WINDOW / MESSAGE_OVERHEAD;
let receiver = null;

beforeEach(() => {
  lci.g_runtime_init();
  receiver = lci.alloc_device_x().max_unexpected_bytes(LIMIT)();
});

afterEach(() => lci.g_runtime_fina());

const held = () => lci.get_stats_x().device(receiver)().unexpected_bytes;
const take = (tag = 0) => lci.post_recv_x(0, null, tag).device(receiver)();

function settle(...devices) {
  for (let quiet = 0; quiet < 3; quiet++)
    for (const device of devices) while (lci.progress_x().device(device)().is_done()) quiet = 0;
}

function new_sender(tag = 0) {
  const device = lci.alloc_device();
  const to_receiver = (post) => post.device(device).remote_device(receiver.get_attr_uid());
  to_receiver(lci.get_route_x(0))();
  const send = to_receiver(lci.post_send_x(0, EMPTY, tag, lci.alloc_counter()));
  return {
    device,
    to_receiver,
    /** Sends until there is no credit, and gives the count. `move` makes room in the ring. */
    send_all(move = () => settle(device, receiver)) {
      for (let count = 0; count < 100 * PER_WINDOW; count++) {
        if (send().is_done()) continue;
        move();
        const status = send();
        if (status.is_done()) continue;
        expect(status.reason).toBe("no_credit");
        return count;
      }
      expect.unreachable("the sender is never held back");
    },
  };
}

test("a sender that hears nothing back may send one window", () => {
  const sender = new_sender();
  expect(sender.send_all(() => settle(receiver))).toBeGreaterThanOrEqual(PER_WINDOW - 1);
  expect(held()).toBeLessThanOrEqual(WINDOW);
  settle(sender.device);
  expect(sender.send_all(() => settle(receiver))).toBeGreaterThan(PER_WINDOW / 2);
});

test("a receiver that holds its limit gives no credit until it has taken some", () => {
  const sender = new_sender();
  const count = sender.send_all();
  expect(held()).toBeGreaterThan(LIMIT);
  expect(held()).toBeLessThanOrEqual(LIMIT + WINDOW);
  expect(sender.send_all()).toBe(0);
  for (let taken = 0; taken < count; taken++) take();
  expect(held()).toBe(0);
  expect(sender.send_all()).toBeGreaterThan(LIMIT / MESSAGE_OVERHEAD);
});

test("one peer's flood does not starve another", () => {
  const [flooder, other] = [new_sender(), new_sender(1)];
  flooder.send_all();
  for (let round = 0; round < 3 * PER_WINDOW; round++) {
    other.to_receiver(lci.post_send_x(0, EMPTY, 1)).timeout(30_000)();
    take(1);
  }
  expect(flooder.send_all()).toBe(0);
});

test("a handler that waits lifts the limit, as nothing can be taken meanwhile", () => {
  const sender = new_sender();
  sender.send_all();
  const before = held();
  const send = sender.to_receiver(lci.post_send_x(0, EMPTY)).timeout(30_000);
  const handler = lci.alloc_handler(() => {
    for (let count = 0; count < 2 * PER_WINDOW; count++) send();
  });
  lci.comp_signal(handler, lci.idiom.make_status({}));
  settle(sender.device, receiver);
  expect(held()).toBe(before + 2 * WINDOW);
});

test("whatever is sent, all credit is with the sender again or owed to it", () => {
  const sender = new_sender();
  const [cq, sent] = [lci.alloc_cq(), lci.alloc_counter()];
  const rcomp = lci.register_rcomp(cq);
  const rmr = lci.get_rmr(lci.register_memory_x(new Uint8Array(300_000)).device(receiver)());
  const POSTS = {
    send: (bytes) => sender.to_receiver(lci.post_send_x(0, bytes)),
    am: (bytes) => sender.to_receiver(lci.post_am_x(0, bytes, rcomp)),
    put: (bytes) => lci.post_put_x(0, bytes, rmr).device(sender.device).remote_comp(rcomp),
  };
  const peer_of = (device, other) => device._port.peer(0, 0, other.get_attr_uid());
  const message = fc.tuple(
    fc.constantFrom(...Object.keys(POSTS)),
    fc.constantFrom(0, 40, 300, 9000, 65536, 300_000),
  );
  const property = fc.property(fc.array(message, { maxLength: 40, size: "max" }), (messages) => {
    lci.counter_set(sent, 0);
    for (const [kind, size] of messages)
      POSTS[kind](new Uint8Array(size)).comp(sent).allow_retry(false).allow_done(false)();
    for (const [kind] of messages) {
      if (kind === "send") take();
      else lci.progress_until(() => lci.cq_pop(cq).is_done());
    }
    lci.progress_until(() => lci.counter_get(sent) === messages.length);
    settle(sender.device, receiver);
    const credit = words[peer_of(sender.device, receiver) + Peer.credit];
    const owed = words[peer_of(receiver, sender.device) + Peer.owed];
    expect([credit + owed, held()]).toEqual([WINDOW, 0]);
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});
