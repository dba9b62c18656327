// Workers that throw or are terminated while others depend on them.
// Arguments: the route, and how often one is terminated at random.
import assert from "node:assert/strict";
import { isMainThread, Worker, workerData } from "node:worker_threads";
import * as lci from "../../../src/index.ts";
import { collect_garbage, pattern, refuses, run_cases, same, seeded } from "../../support/kit.ts";

const DATA = pattern(2 ** 20, 3);
const INBOX = new Uint8Array(300_000);
const tell_main = (value) => lci.send_value_x(0, value).remote_thread(0)();

const PARTS = {
  async throwing() {
    await tell_main("ready");
    await lci.recv_value(0);
    throw new Error("boom");
  },
  async receiving({ engine }) {
    const attached = lci.attach(engine);
    for (const size of [8, DATA.length])
      lci.post_recv_x(0, new Uint8Array(size), size, lci.alloc_cq()).matching_engine(attached)();
    await tell_main("ready");
    lci.post_recv(0, null);
  },
  async owning() {
    await tell_main(lci.share(lci.alloc_device_x().shared(true)()));
    lci.post_recv(0, null);
  },
  async lodging({ device }) {
    const engine = lci.alloc_matching_engine_x().uid(50)();
    await lci
      .post_send_x(0, DATA)
      .device(lci.attach(device))
      .matching_engine(engine)
      .comp(lci.alloc_cq())();
    await lci.probe_x(0, 0).matching_engine(engine).promise();
    await tell_main("ready");
    lci.post_recv(0, null);
  },
  async hammering(handles) {
    const [device, engine, cq] = [handles.device, handles.engine, handles.cq].map((handle) =>
      lci.attach(handle),
    );
    await tell_main("ready");
    for (let round = 0; ; round++) exchange(device, engine, cq, round);
  },
};

function exchange(device, engine, cq, round) {
  const size = round % 7 === 0 ? 300_000 : 16;
  const tag = lci.get_thread_me();
  const on_shared = (builder) => builder.device(device).matching_engine(engine).allow_retry(false);
  on_shared(lci.post_recv_x(0, INBOX, tag, cq)).allow_done(false)();
  on_shared(lci.post_send_x(0, DATA, tag)).size(size)();
  const status = lci.cq_pop(cq);
  if (status.is_error()) throw status.error;
}

let thread = 0;
async function start(part, handles = {}) {
  const worker = new Worker(import.meta.filename, {
    workerData: { thread: ++thread, part, handles },
  });
  worker.on("error", (error) => assert.equal(error.message, "boom"));
  return { worker, word: await lci.recv_value_x(0).remote_thread(thread)() };
}

const shared = (allocate) => allocate().shared(true)();

const cases = {
  async "a thread that throws is a failed peer"() {
    await start("throwing");
    await lci.send_value_x(0, "throw").remote_thread(thread)();
    refuses("LCI_PEER_FAILED", lci.post_recv_x(0, null).remote_thread(thread));
  },

  async "the receives of a dead thread take no message"() {
    const engine = shared(lci.alloc_matching_engine_x);
    await (await start("receiving", { engine: lci.share(engine) })).worker.terminate();
    collect_garbage();
    for (const size of [8, DATA.length]) {
      const sent = lci.post_send_x(0, DATA, size).size(size).matching_engine(engine).promise();
      await lci.probe_x(0, size).matching_engine(engine).promise();
      same(lci.post_recv_x(0, null, size).matching_engine(engine)().buffer, DATA.subarray(0, size));
      await sent;
    }
  },

  async "a shared device goes with its owner"() {
    const owner = await start("owning");
    const orphan = lci.attach(owner.word);
    const waiting = lci.post_send_x(0, DATA, 5).device(orphan).promise();
    await Promise.all([
      assert.rejects(waiting, { code: "LCI_PEER_FAILED" }),
      owner.worker.terminate(),
    ]);
    refuses("LCI_FREED", () => lci.attach(owner.word));
  },

  async "the guest of a shared device is missed"() {
    const host = shared(lci.alloc_device_x);
    const unmatched = lci.post_recv_x(0, null, 6).remote_thread(0).device(host).promise();
    const guest = await start("lodging", { device: lci.share(host) });
    await Promise.all([
      assert.rejects(unmatched, { code: "LCI_PEER_FAILED" }),
      guest.worker.terminate(),
    ]);
  },

  async "after a termination at random, each resource works or says that it cannot"() {
    const random = seeded(1);
    for (let trial = 0; trial < Number(process.argv[3]); trial++) {
      const resources = [lci.alloc_device_x, lci.alloc_matching_engine_x, lci.alloc_cq_x].map(
        shared,
      );
      const [device, engine, cq] = resources.map((resource) => lci.share(resource));
      const { worker } = await start("hammering", { device, engine, cq });
      let ended = null;
      try {
        for (let round = 0, last = random(300); round < last + 300; round++) {
          if (round === last)
            ended = worker
              .removeAllListeners("error")
              .on("error", () => {})
              .terminate();
          exchange(...resources, round);
        }
      } catch (error) {
        assert.ok(ended, error);
        assert.match(error.code, /^LCI_(PEER_FAILED|FREED)$/, error);
      }
      await ended;
      for (const resource of resources) resource[Symbol.dispose]();
    }
  },
};

if (isMainThread) {
  await run_cases(cases, async (body) => {
    await body();
    await lci.send_value(0, "still here");
    assert.equal(await lci.recv_value(0), "still here");
  });
} else {
  lci.g_runtime_init_x().thread(workerData.thread)();
  await PARTS[workerData.part](workerData.handles);
}
