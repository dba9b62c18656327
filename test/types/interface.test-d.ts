import { expectError, expectType } from "tsd";
import * as lci from "../../src/index.ts";

const bytes = new Uint8Array(8);
const send = lci.post_send_x(1, bytes);

expectType<lci.Status>(send.tag(7n).comp(lci.alloc_cq()).rank(0)());
expectType<Promise<lci.Status>>(lci.post_recv_x(lci.ANY_SOURCE, null).promise());
expectType<lci.Status[] | null>(lci.sync_test(lci.alloc_sync_x().threshold(2).call()));
expectType<number>(lci.alloc_device().get_attr_uid());

expectError(send.tga(7));
expectError(send.tag("7"));
expectError(send.protocol("fast"));
expectError(send.rmr);
expectError(lci.post_send(1));
expectError(lci.post_send(1, null));
expectError(lci.cq_pop(lci.alloc_sync()));
