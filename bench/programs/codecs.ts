// Why values travel as MessagePack: the cost of encoding and decoding, by codec.
import * as cbor from "cbor-x";
import * as msgpack from "msgpackr";
import { Bench } from "tinybench";

const small = { id: 17, name: "fib", args: [30, 1.5], urgent: true };
const values = { small, "100 objects": Array.from({ length: 100 }, (_, id) => ({ ...small, id })) };
const codecs = {
  msgpackr: new msgpack.Packr({ useRecords: false }),
  "msgpackr with records": new msgpack.Packr({ useRecords: true }),
  "cbor-x": new cbor.Encoder({ useRecords: false }),
  "cbor-x with records": new cbor.Encoder({ useRecords: true }),
};
const bench = new Bench({ time: 200 });
for (const [name, value] of Object.entries(values)) {
  for (const [library, codec] of Object.entries(codecs))
    bench.add(`${name}, ${library}, ns`, () => codec.decode(codec.encode(value)));
}
bench.runSync();
const figures = bench.tasks.map(({ name, result }) => [name, result.latency.p50 * 1e6]);
console.log(JSON.stringify(Object.fromEntries(figures)));
