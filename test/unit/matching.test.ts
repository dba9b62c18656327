import fc from "fast-check";
import { afterAll, beforeAll, expect, test } from "vitest";
import * as lci from "../../src/index.ts";

beforeAll(() => lci.g_runtime_init_x().thread(0)());
afterAll(() => lci.g_runtime_fina());

const key_fn = (_rank, tag) => (typeof tag === "bigint" ? "large" : tag % 2);
class Subclass extends lci.MatchingEngine {}
const ENGINES = {
  map: () => lci.alloc_matching_engine_x().key_fn(key_fn)(),
  queue: () => lci.alloc_matching_engine_x().matching_engine_type("queue").key_fn(key_fn)(),
  subclass: () => new Subclass({ key_fn }),
};

const action = fc.record({
  is_send: fc.boolean(),
  policy: fc.constantFrom(
    "rank_tag",
    "rank_tag",
    "rank_tag",
    "rank_only",
    "tag_only",
    "none",
    "custom",
  ),
  tag: fc.constantFrom(0, 1, 2, 2 ** 32, 2n ** 64n - 1n),
  any_tag: fc.boolean(),
  any_source: fc.boolean(),
});

function naive_match(send, receive) {
  if (send.policy !== receive.policy) return false;
  if (send.policy === "custom") return key_fn(0, send.tag) === key_fn(0, receive.tag);
  return ["rank_only", "none"].includes(send.policy) || receive.any_tag || send.tag === receive.tag;
}

function naive_pairs(actions) {
  const [waiting, pairs] = [[], []];
  for (const [id, step] of actions.entries()) {
    const at = waiting.findIndex(
      ([, other]) =>
        other.is_send !== step.is_send &&
        (step.is_send ? naive_match(step, other) : naive_match(other, step)),
    );
    if (at < 0) waiting.push([id, step]);
    else
      pairs.push(
        step.is_send ? [id, waiting.splice(at, 1)[0][0]] : [waiting.splice(at, 1)[0][0], id],
      );
  }
  return pairs;
}

test.each(Object.keys(ENGINES))("the %s engine matches as a naive model does", (kind) => {
  const property = fc.property(fc.array(action, { maxLength: 60, size: "max" }), (actions) => {
    using engine = ENGINES[kind]();
    const pairs = [];
    const handler = lci.alloc_handler(
      (status) => status.is_error() || pairs.push([status.buffer[0], status.user_context]),
    );
    for (const [id, { is_send, policy, tag, any_tag, any_source }] of actions.entries()) {
      const post = is_send
        ? lci.post_send_x(0, Int32Array.of(id), tag).comp_semantic("network")
        : lci
            .post_recv_x(
              any_source ? lci.ANY_SOURCE : 0,
              new Int32Array(1),
              any_tag && policy !== "custom" ? lci.ANY_TAG : tag,
              handler,
            )
            .allow_done(false);
      post.matching_engine(engine).matching_policy(policy).user_context(id)();
    }
    expect(pairs).toEqual(naive_pairs(actions));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

const usual_action = fc.record({
  kind: fc.constantFrom("send", "send", "send", "receive", "receive", "receive", "cancel"),
  tag: fc.constantFrom(0, 0, 0, 0, 1, 2 ** 32),
  any_tag: fc.constantFrom(false, false, false, false, false, true),
  size: fc.constantFrom(4, 4, 4, 8),
});

test("so do plain messages that mostly come in order, among cancels and truncations", () => {
  const property = fc.property(fc.array(usual_action, { maxLength: 40, size: "max" }), (steps) => {
    using engine = lci.alloc_matching_engine();
    const [ends, expected, sends, receives] = [[], [], [], []];
    const handler = lci.alloc_handler(({ user_context, error, buffer }) =>
      ends.push([user_context, error?.code ?? buffer[0]]),
    );
    const meet = (mine, ours, theirs, pair) => {
      const fits = ([send, receive]) => receive.any_tag || send.tag === receive.tag;
      const at = theirs.findIndex((other) => fits(pair(other)));
      if (at < 0) return ours.push(mine);
      const [send, receive] = pair(theirs.splice(at, 1)[0]);
      expected.push([receive.id, send.size > receive.size ? "LCI_TRUNCATED" : send.id]);
    };
    for (const [id, step] of steps.entries()) {
      const [mine, buffer] = [{ id, ...step }, new Int32Array(step.size / 4)];
      if (step.kind === "send") {
        const { received } = lci.get_stats();
        lci.post_send_x(0, buffer.fill(id), step.tag).matching_engine(engine)();
        lci.progress_until(() => lci.get_stats().received > received);
        meet(mine, sends, receives, (receive) => [mine, receive]);
      } else if (step.kind === "receive") {
        const receive = lci.post_recv_x(0, buffer, step.any_tag ? lci.ANY_TAG : step.tag, handler);
        mine.status = receive.matching_engine(engine).user_context(id).allow_done(false)();
        meet(mine, receives, sends, (send) => [send, mine]);
      } else if (receives.length > 0) {
        const [victim] = receives.splice(id % receives.length, 1);
        expect(lci.cancel(victim.status)).toBe(true);
        lci.progress();
        expected.push([victim.id, "LCI_CANCELLED"]);
      }
    }
    expect(ends).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
