import type { Duplex } from "node:stream";
import { expectError, expectType } from "tsd";
import type * as lci from "../../src/index.ts";
import * as streams from "../../src/stream/index.ts";

const bytes = new Uint8Array(8);
const stream = streams.connect_x(1, 7).mode("direct").messages(true).timeout(5)();

expectType<streams.Stream>(stream);
expectType<Promise<streams.Stream>>(streams.accept_x(streams.listen(7)).promise());
expectType<lci.Status>(streams.send(stream, bytes));
expectType<Promise<lci.Status>>(streams.recv_x(stream, null).promise());
expectType<streams.Mode>(stream.get_attr_mode());
expectType<number>(streams.get_stats(stream).sent.switches);
expectType<Duplex>(streams.to_duplex(stream));
expectType<Promise<void>>(stream.readable.pipeTo(stream.writable));

expectError(streams.connect_x(1).mode("fast"));
expectError(streams.send(stream, null));
expectError(streams.send(stream, "text"));
expectError(streams.send_x(stream, bytes).wait_all(true));
expectError(streams.accept(stream));
