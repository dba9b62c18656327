// Graphs that need no peer. Those that do are in ../graph.test.ts and ../matrix.
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import * as g from "../../src/graph/index.ts";
import * as lci from "../../src/index.ts";

const WORD = new Uint8Array(0);
const SEEDED = { seed: 9, numRuns: 150 };

beforeAll(() => void lci.g_runtime_init());
afterAll(() => lci.g_runtime_fina());

const noting = (log, entry) => g.callback_x((_, value) => void log.push(value), entry);
const named = (graph, name, after) => g.graph_nop_x(graph, after).name(name)();

test("every operation has a builder and is in the manual", () => {
  const plain = Object.keys(g).filter((name) => !name.endsWith("_x"));
  expect(Object.keys(g).sort()).toEqual(plain.flatMap((name) => [name, `${name}_x`]).sort());
  const page = readFileSync("docs/graph.md", "utf8");
  expect(plain.filter((name) => !page.includes(`\`${name}(`))).toEqual([]);
});

describe("order", () => {
  const nodes = fc.array(
    fc.record({
      picks: fc.array(fc.nat(), { maxLength: 4 }),
      threshold: fc.nat(3),
      delay: fc.nat(3),
      key: fc.nat(),
    }),
    { maxLength: 40, size: "max" },
  );

  test("random DAGs respect every dependency, however their nodes were added", () => {
    fc.assert(
      fc.property(nodes, (specs) => {
        const graph = g.alloc_graph();
        const parents = specs.map(({ picks }, at) =>
          at === 0 ? [] : [...new Set(picks.map((pick) => pick % at))],
        );
        const needs = parents.map(({ length }, at) =>
          Math.min(specs[at].threshold || length, length),
        );
        let [ended, rounds] = [new Set(), []];
        const work = (_, at) => {
          expect(parents[at].filter((parent) => ended.has(parent)).length).toBeGreaterThanOrEqual(
            needs[at],
          );
          if (rounds[at]++ < specs[at].delay) return lci.idiom.make_status({ answer: "retry" });
          ended.add(at);
        };
        const handles = [];
        for (const at of [...specs.keys()].sort((a, b) => specs[a].key - specs[b].key))
          handles[at] = g.graph_add(graph, g.callback_x(work, at));
        for (const [at, list] of parents.entries()) {
          const after = list.map((parent) => handles[parent]);
          g.graph_set_after(
            graph,
            handles[at],
            needs[at] < list.length ? g.graph_join(graph, after, needs[at]) : after,
          );
        }
        const bound = g.graph_bind(graph);
        for (let time = 0; time < 2; time++) {
          [ended, rounds] = [new Set(), specs.map(() => 0)];
          g.execute(bound);
          expect(rounds).toEqual(specs.map(({ delay }) => delay + 1));
        }
      }),
      SEEDED,
    );
  });

  test("variables behave as if the nodes ran in the order of adding", () => {
    const slot = fc.nat(3);
    fc.assert(
      fc.property(
        fc.array(fc.tuple(slot, slot, slot, fc.nat(3)), { maxLength: 25, size: "max" }),
        (program) => {
          const model = [1, 2, 3, 4];
          const variables = model.map((value) => g.alloc_variable("float64", value));
          const graph = g.alloc_graph();
          for (const [to, a, b, delay] of program) {
            model[to] = model[a] - 2 * model[b];
            let calls = 0;
            const slow = (_, [x, y]) =>
              calls++ < delay ? lci.idiom.make_status({ answer: "retry" }) : x - 2 * y;
            g
              .graph_add_x(graph, g.callback_x(slow, [variables[a].arg, variables[b].arg]))
              .into(variables[to])();
          }
          g.execute(graph);
          expect(variables.map(({ value }) => value)).toEqual(model);
        },
      ),
      SEEDED,
    );
  });

  test("a chain of 100,000 nodes needs no deep stack, added forwards or backwards", () => {
    const count = g.alloc_variable("int32");
    const bump = g.calculate_x(count, count, "+", 1);
    const [forwards, backwards] = [g.alloc_graph(), g.alloc_graph()];
    const nops = [];
    for (let at = 0; at < 100_000; at++) {
      g.graph_add(forwards, bump);
      nops.push(g.graph_nop(backwards));
      if (at > 0) g.graph_set_after(backwards, nops[at - 1], nops[at]);
    }
    g.graph_add(backwards, bump, nops[0]);
    g.execute(forwards);
    g.execute(backwards);
    expect(count.value).toBe(100_001);
    g.graph_set_after(backwards, nops.at(-1), nops[0]);
    expect(() => g.graph_bind(backwards)).toThrow(/cycle: "nop #0" waits for .*99988 more/);
  });

  test("a stream of 100,000 operations needs none either", () => {
    const count = g.alloc_variable("int32");
    using stream = g.alloc_stream();
    g.stream_pause(stream);
    for (let at = 0; at < 100_000; at++)
      g.stream_enqueue(stream, g.calculate_x(count, count, "+", 1));
    g.stream_sync(stream);
    expect(count.value).toBe(100_000);
  });

  test("infer(false) lets a loop watch what a receive will set", () => {
    const graph = g.alloc_graph();
    const goes_on = g.graph_variable_x(graph, "goes_on", "uint8").initial(1)();
    let rounds = 0;
    g.graph_add_x(graph, lci.post_recv_x(0, goes_on.buffer)).infer(false)();
    g.graph_while(
      graph,
      goes_on,
      g.callback_x(() => ++rounds === 5 && lci.post_send(0, Uint8Array.of(0))),
    );
    g.execute(graph);
    expect(rounds).toBeGreaterThanOrEqual(5);
  });
});

describe("two names of one variable", () => {
  function slowly(value) {
    let calls = 0;
    return g.callback_x(() => (calls++ < 3 ? lci.idiom.make_status({ answer: "retry" }) : value));
  }

  test.each(["two references", "a reference and the variable", "references that are passed on"])(
    "are ordered as one: %s",
    (how) => {
      const [shared, seen] = [g.alloc_variable("int32"), g.alloc_variable("int32")];
      const references = (graph) =>
        ["a", "b"].map((name) => g.graph_variable(graph, name, "int32", "reference"));
      let graph = g.alloc_graph();
      const [a, b] = references(graph);
      g.graph_add_x(graph, slowly(5)).into(a)();
      g.graph_add(graph, g.assign_x(seen, how === "a reference and the variable" ? shared : b));
      if (how === "references that are passed on") {
        const outer = g.alloc_graph();
        const [first, second] = references(outer);
        g.graph_add(outer, g.graph_bind(graph, { a: first, b: second }));
        graph = outer;
      }
      g.execute(g.graph_bind(graph, { a: shared, b: shared }));
      expect(seen.value).toBe(5);
    },
  );
});

describe("callbacks", () => {
  test("one whose promise gives retry is called again", async () => {
    const cq = lci.alloc_cq();
    const tag = g.alloc_variable("int32");
    let calls = 0;
    const pop = async () => {
      if (++calls === 3) lci.comp_signal(cq, lci.idiom.make_status({ tag: 7 }));
      return lci.cq_pop(cq);
    };
    await g.execute_x(g.callback_x(pop)).into({ tag }).promise();
    expect([calls, tag.value]).toEqual([3, 7]);
  });

  test("a post that ends into another comp is not waited for", () => {
    const sync = lci.alloc_sync();
    const post = g.callback_x(() => lci.post_recv(0, WORD, 70, sync));
    expect(g.execute_x(post).timeout(2000)().is_done()).toBe(true);
    lci.post_send(0, WORD, 70);
    expect(lci.sync_wait(sync)[0].tag).toBe(70);
  });

  test("a blocking sync notices the promise of one that has enqueued more", () => {
    using stream = g.alloc_stream();
    g.stream_enqueue(
      stream,
      g.callback_x(async () => g.stream_enqueue(stream, g.alloc_graph())),
    );
    expect(g.stream_sync_x(stream).timeout(2000)).toThrow(/cannot settle/);
  });
});

describe("control flow", () => {
  test("if and else", () => {
    const [graph, log] = [g.alloc_graph(), []];
    const flag = g.graph_variable(graph, "flag", "int64", "value");
    const both = g.graph_if(graph, flag, noting(log, "yes"), noting(log, "no"));
    g.graph_add(
      graph,
      noting(log, "end"),
      g.graph_if(graph, flag, null, noting(log, "only no"), both),
    );
    for (const value of [2n, 0]) g.execute(g.graph_bind(graph, { flag: value }));
    expect(log).toEqual(["yes", "end", "no", "only no", "end"]);
  });

  test("nested gotos, with joins inside and a future from outside", () => {
    const [graph, log] = [g.alloc_graph(), []];
    const [i, j, limit] = ["i", "j", "limit"].map((name) => g.graph_variable(graph, name, "int32"));
    g.graph_add(graph, g.assign_x(limit, 2));
    const outer = g.graph_add(graph, g.calculate_x(i, i, "+", 1));
    const inner = g.graph_nop(graph, g.graph_add(graph, g.assign_x(j, 3), outer));
    const fork = [noting(log, [i.arg, j.arg]), g.calculate_x(j, j, "-", 1)].map((token) =>
      g.graph_add(graph, token, inner),
    );
    const inner_end = g.graph_goto_x(graph, inner, fork).when(j)();
    const more = g.graph_variable(graph, "more", "int8");
    g.graph_add(graph, g.calculate_x(more, i, "<", limit), inner_end);
    g.graph_add(graph, noting(log, []), g.graph_goto_x(graph, outer).when(more)());
    g.execute(graph);
    expect(log.map((pair) => pair.join(""))).toEqual(["13", "12", "11", "23", "22", "21", ""]);
  });

  test("a goto skips forwards, and two start their target twice", () => {
    const [graph, log] = [g.alloc_graph(), []];
    const skip = g.graph_variable(graph, "skip", "int8", "value");
    const label = g.graph_add(graph, noting(log, "label"));
    const jumps = [0, 1].map(() => g.graph_goto_x(graph, label).when(skip)());
    g.graph_set_after(graph, label, g.graph_add(graph, noting(log, "between"), jumps));
    for (const value of [0, 1]) g.execute(g.graph_bind(graph, { skip: value }));
    expect(log).toEqual(["between", "label", "label", "label"]);
  });

  test("a join in a loop counts each branch's rounds apart", () => {
    const graph = g.alloc_graph();
    const left = g.graph_variable_x(graph, "left", "int32").initial(5)();
    let [slow_calls, joins] = [0, 0];
    const top = g.graph_nop(graph);
    const fast = g.graph_add(graph, g.calculate_x(left, left, "-", 1), top);
    const tardy = () => lci.idiom.make_status({ answer: ++slow_calls % 4 ? "retry" : "done" });
    const slow = g.graph_add(graph, g.callback_x(tardy), top);
    g.graph_goto_x(graph, top, g.graph_join(graph, [fast, slow], 1)).when(left)();
    g.graph_add(
      graph,
      g.callback_x(() => void expect(slow_calls).toBeGreaterThanOrEqual(4 * ++joins)),
      [fast, slow],
    );
    g.execute(graph);
    expect([slow_calls, joins]).toEqual([20, 5]);
  });

  test("a result that cannot be looked at fails its graph", async () => {
    const touchy = new Proxy(
      {},
      { get: (_, key) => (key === "then" ? undefined : JSON.parse("no")) },
    );
    for (const answer of [touchy, Promise.resolve(touchy)]) {
      const graph = g.alloc_graph();
      g.graph_add(
        graph,
        g.callback_x(() => answer),
      );
      await expect(g.execute_x(graph).promise()).rejects.toThrow(/JSON/);
    }
  });

  test("sub-graphs take values and references, and their locals start afresh", () => {
    const add = g.alloc_graph("add");
    const to = g.graph_variable(add, "to", "int32", "reference");
    const amount = g.graph_variable(add, "amount", "int32", "value");
    const local = g.graph_variable(add, "local", "int32");
    g.graph_add(add, g.calculate_x(local, local, "+", amount));
    g.graph_add(add, g.assign_x(amount, 0));
    g.graph_add(
      add,
      g.callback_x((context) => context.set(to, context.get("to") + context.get(local)), local.arg),
    );
    const main = g.alloc_graph();
    const total = g.graph_variable(main, "total", "int32", "reference");
    const step = g.graph_variable_x(main, "step", "int32", "value").initial(10)();
    const first = g.graph_add(main, g.graph_bind(add, { to: total, amount: step }));
    g.graph_add(main, g.graph_bind(add, { to: total, amount: step }), first);
    const result = g.alloc_variable("int32", 1);
    const bound = g.graph_bind(main, { total: result });
    g.execute(bound);
    g.execute(bound);
    expect(result.value).toBe(41);
  });

  test("tokens, bound graphs and duplicates are copies", () => {
    const [graph, log] = [g.alloc_graph(), []];
    const token = noting(log, "a");
    const a = g.graph_add(graph, token);
    const [bound, copy] = [g.graph_bind(graph), g.graph_dup(graph)];
    const b = g.graph_add(graph, token.state("b"));
    g.graph_set_after(graph, a, b);
    g.graph_add(copy, token.state("c"), a);
    for (const each of [bound, graph, copy]) g.execute(each);
    expect(log.join("")).toBe("abaac");
    expect(() => g.graph_nop(copy, b)).toThrow(/belongs to another graph/);
  });

  test("any builder is a token", async () => {
    const graph = g.alloc_graph();
    const memory = g.graph_variable(graph, "memory", "buffer");
    const value = g.alloc_variable("value");
    g.graph_add_x(graph, lci.alloc_memory_x(16)).into(memory)();
    g.graph_add(graph, lci.send_value_x(0, { bytes: memory.arg }));
    g.graph_add(graph, lci.free_memory_x(memory.arg));
    g.graph_add_x(graph, lci.recv_value_x(0)).into(value)();
    await g.execute_x(graph).promise();
    expect(value.value).toEqual({ bytes: new Uint8Array(16) });
  });
});

describe("variables", () => {
  test.each([
    ["int32", 7, "/", -2, -3],
    ["float64", 7, "/", 2, 3.5],
    ["float64", 7n, "/", 2n, 3.5],
    ["int32", -7, "%", 4, -3],
    ["int64", 2 ** 31, "*", 2 ** 31 + 1, 2n ** 62n + 2n ** 31n],
    ["uint64", 2n ** 63n, "+", 1, 2n ** 63n + 1n],
    ["float64", 2 ** 40 + 6, "&", 2 ** 40 + 3, 2 ** 40 + 2],
    ["uint32", 2 ** 31, "|", 1, 2 ** 31 + 1],
    ["int8", 6, "^", 3, 5],
    ["float32", 1.5, "min", 2n, 1.5],
    ["int16", 1, "max", 2, 2],
    ...["&&", "||", "xor"].map((op, at) => ["uint8", 3, op, 0, [0, 1, 1][at]]),
    ...["<", "<=", "==", "!=", ">=", ">"].flatMap((op, at) => [
      ["int8", 2n, op, 2, [0, 1, 1, 0, 1, 0][at]],
      ["int8", 2n ** 60n, op, 2n ** 60n + 1n, [1, 1, 0, 1, 0, 0][at]],
    ]),
  ])("%s: %s %s %s is %s", (type, left, operator, right, expected) => {
    const result = g.alloc_variable(type);
    g.execute(g.calculate_x(result, left, operator, right));
    expect(result.value).toBe(expected);
  });

  test("what does not fit is refused, and the old value stays", () => {
    const small = g.alloc_variable("int8", 100);
    expect(() => g.calculate(small, small, "+", 28)).toThrow(/128 does not fit the int8/);
    expect(() => g.calculate(small, 1, "%", 0)).toThrow(/no whole result/);
    expect(() => g.calculate(small, 1.5, "&", 1)).toThrow(/needs whole numbers/);
    for (const value of [1.5, Number.NaN, "1", null, 2n ** 70n])
      expect(() => g.assign(small, value)).toThrow(/does not fit/);
    expect(small.value).toBe(100);
    expect(() => g.alloc_variable("uint64", -1n)).toThrow(/does not fit/);
    expect(() => g.alloc_variable("buffer", [1])).toThrow(/give a typed array/);
  });

  test("memory operations check their bounds", () => {
    const buffer = g.alloc_variable("buffer");
    g.alloc_buffer(buffer, 12, "int32");
    g.copy_buffer_x(buffer, g.alloc_variable("int32", 7).buffer).target_offset(4)();
    expect([...buffer.value]).toEqual([0, 7, 0]);
    expect(() => g.copy_buffer(buffer, new Uint8Array(13))).toThrow(/outside the buffer of 12/);
    expect(() => g.alloc_buffer(buffer, 5, "int32")).toThrow(/whole number of int32/);
    expect(() => g.alloc_buffer(buffer, g.alloc_variable("int32", -1))).toThrow(/size is -1/);
    expect(() => g.alloc_buffer(buffer, 2 ** 52)).toThrow(/cannot allocate/);
    g.free_buffer(buffer);
    expect(() => g.free_buffer(buffer)).toThrow(/holds no buffer/);
  });
});

describe("refusals", () => {
  test("a cycle, with its nodes", () => {
    const graph = g.alloc_graph("ring");
    const a = named(graph, "a");
    const c = named(graph, "c", named(graph, "b", a));
    expect(() => g.graph_set_after(graph, a, a)).toThrow(/"a" cannot wait for itself/);
    g.graph_set_after(graph, a, c);
    const cycle = /"ring", it has a cycle: "a" waits for "c" waits for "b" waits for "a"/;
    for (const use of [g.graph_bind, g.execute, (inner) => g.graph_add(g.alloc_graph(), inner)])
      expect(() => use(graph)).toThrow(cycle);
    g.graph_set_after(graph, a, []);
    expect(g.execute(graph).is_done()).toBe(true);
  });

  test("parameters that are unset, unknown or of the wrong kind", () => {
    const graph = g.alloc_graph();
    const peer = g.graph_variable(graph, "peer", "int32", "value");
    g.graph_variable(graph, "out", "int32", "reference");
    g.graph_add_x(graph, lci.post_send_x(peer.arg, WORD)).name("greet")();
    const out = g.alloc_variable("int32");
    expect(() => g.graph_bind(graph, { out })).toThrow(
      /no value is given for "peer" \(used by "greet"\)/,
    );
    expect(() => g.graph_bind(graph, { out, pear: 0 })).toThrow(
      /no parameter "pear"; it has "peer", "out"/,
    );
    expect(() => g.graph_bind(graph, { out, peer: 0.5 })).toThrow(/does not fit/);
    for (const wrong of [0, g.alloc_variable("int8")])
      expect(() => g.graph_bind(graph, { out: wrong, peer: 0 })).toThrow(
        /"out" needs a variable of type int32/,
      );
    expect(() => g.graph_variable(graph, "out", "int8")).toThrow(/already/);
  });

  test("another graph's node or variable", () => {
    const [mine, other] = [g.alloc_graph("mine"), g.alloc_graph("other")];
    const [own, alien] = [named(mine, "own"), named(other, "alien")];
    for (const use of [
      () => g.graph_nop(mine, alien),
      () => g.graph_join(mine, [own, alien]),
      () => g.graph_goto(mine, alien),
      () => g.graph_set_after(mine, own, alien),
      () => g.graph_set_after(mine, alien, own),
    ])
      expect(use).toThrow(/"alien" belongs to another graph \("other"\)/);
    expect(() => g.graph_add(mine, mine)).toThrow(/cannot hold itself/);
    g.graph_add_x(mine, g.assign_x(g.graph_variable(other, "n", "int8"), 1)).name("thief")();
    expect(() => g.execute(mine)).toThrow(
      /"thief" uses the variable "n" of a graph that it is not part of/,
    );
  });

  test("gotos and joins that cannot work", () => {
    const graph = g.alloc_graph();
    const [a, b] = [named(graph, "a"), named(graph, "b")];
    expect(() => g.graph_join(graph, [a, a], 2)).toThrow(/only 1 nodes/);
    const copy = g.graph_dup(graph);
    g.graph_goto(graph, a, named(graph, "c", [a, b]));
    expect(() => g.graph_bind(graph)).toThrow(
      /"a" cannot be a goto's target, as "c" .* waits for "b"/,
    );
    named(copy, "after", g.graph_goto(copy, a, a));
    expect(() => g.graph_bind(copy)).toThrow(/"after" can never run/);
  });

  test("graphs that are too deep or too large", () => {
    const nest = (copies) => {
      for (let inner = g.alloc_graph(); ; ) {
        const outer = g.alloc_graph();
        for (let copy = 0; copy < copies; copy++) g.graph_add(outer, inner);
        inner = outer;
      }
    };
    for (const copies of [1, 2]) expect(() => nest(copies)).toThrow(/the limits are/);
  });

  test("common slips", () => {
    const graph = g.alloc_graph();
    const n = g.graph_variable(graph, "n", "int32");
    expect(() => g.graph_add(graph, lci.progress())).toThrow(/builder that has not been run/);
    expect(() => g.graph_add(graph, () => {})).toThrow(/builder that has not been run/);
    expect(() => g.graph_add(graph, lci.post_send_x(0, WORD, 0, lci.alloc_cq()))).toThrow(
      /has a comp/,
    );
    expect(() => g.graph_add(graph, lci.post_send_x(0, n))).toThrow(/use its .buffer/);
    expect(() => n.arg + 1).toThrow(/use calculate/);
    expect(() => n.value).toThrow(/only in a run/);
    expect(() => g.calculate(n, 1, "+", 1)).toThrow(/only in a run/);
    expect(() => lci.post_send(0, n.buffer)).toThrow(/for deferred operations/);
    expect(() => g.callback({ module: "./steps.ts", export: "f" })).toThrow(/absolute path/);
    expect(g.execute_x(graph).offload(true)).toThrow(/needs a shared default device/);
  });

  test("waits that could never end", () => {
    expect(() => g.callback(async () => {})).toThrow(/promise, which cannot settle/);
    using stream = g.alloc_stream();
    g.stream_enqueue(
      stream,
      g.callback_x(async () => {}),
    );
    expect(() => g.stream_sync(stream)).toThrow(/promise, which cannot settle/);
    const handler = lci.alloc_handler(() => g.execute(g.alloc_graph()));
    expect(() => lci.comp_signal(handler, lci.idiom.make_status({}))).toThrow(
      /cannot block in a handler/,
    );
  });
});

test("to_dot draws nodes, dependencies, gotos and sub-graphs", () => {
  const graph = g.alloc_graph('say "hi"\\');
  const n = g.graph_variable(graph, "n", "int32");
  const first = g.graph_add(graph, lci.post_recv_x(0, n.buffer));
  g.graph_goto(graph, first, g.graph_while(graph, n, lci.post_send_x(0, WORD)));
  expect(g.to_dot(g.graph_bind(graph))).toBe(String.raw`digraph {
  compound=true;
  label="say \"hi\"\\\nlocal n: int32";
  n0 [label="post_recv #0\nsets n", shape=box];
  n1 [label="while #1\nn?", shape=diamond];
  n0 -> n1 [style=dashed];
  subgraph cluster_n1_0_ {
    label="";
    n1_0_0 [label="post_send", shape=box];
  }
  n1 -> n1_0_0 [lhead=cluster_n1_0_, label=body];
  n2 [label="goto #2", shape=cds];
  n1 -> n2;
  n2 -> n0 [style=dotted, constraint=false];
}
`);
});
