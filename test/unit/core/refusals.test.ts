import { afterAll, beforeAll, expect, test } from "vitest";
import * as lci from "../../../src/index.ts";

const BYTES = new Uint8Array(8);
const custom_receive = (engine) =>
  lci.post_recv_x(0, BYTES, 0, lci.alloc_cq()).matching_engine(engine).matching_policy("custom")();

beforeAll(() => void lci.g_runtime_init());
afterAll(() => lci.g_runtime_fina());

test.each([
  ["there is no rank 1", () => lci.is_finalising(1)],
  ["npackets", () => lci.set_g_default_attr({ npackets: 0 })],
  ["allow_done(false) needs a comp", () => lci.post_send_x(0, BYTES).allow_done(false)()],
  ["does not cover", () => lci.post_send_x(0, BYTES).mr(lci.register_memory(BYTES.subarray(1)))()],
  ["not an array from this thread's alloc_memory", () => lci.free_memory(BYTES)],
  ["at most 2 GiB", () => lci.alloc_packet_pool_x().npackets(2 ** 20)()],
  ["leaves no transport", () => lci.alloc_device_x().backend("shm").shm_enable(false)()],
  ["functions cannot cross", () => lci.alloc_matching_engine_x().shared(true).key_fn(String)()],
  ["needs a matching engine that has a key_fn", () => custom_receive(undefined)],
  ["it gave 0.5", () => custom_receive(lci.alloc_matching_engine_x().key_fn(() => 0.5)())],
  [
    "cannot name an operation",
    () => lci.idiom.define_operation("two words", { params: {}, positional: [], run() {} }),
  ],
  [
    "cannot be encoded",
    () =>
      lci.pack_value({
        get broken() {
          throw new Error("mine");
        },
      }),
  ],
])("a mistake is refused with: %s", (text, call) => {
  const message = expect.stringContaining(text);
  expect(call).toThrow(expect.objectContaining({ code: "LCI_INVALID_ARGUMENT", message }));
  lci.post_send(0, Uint8Array.of(7));
  expect([...lci.post_recv(0, null).buffer]).toEqual([7]);
});
