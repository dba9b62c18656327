// What compiled against the last release goes on compiling.
import { expectType } from "tsd";
import * as lci from "../../src/index.ts";
import * as shmem from "../../src/shmem/index.ts";

declare const handle: unknown;
declare const resource: lci.Shareable;
declare const figure: keyof shmem.HeapUsage;

expectType<boolean>(resource.get_attr_shared());
expectType<boolean>(lci.attach(handle).get_attr().shared);
expectType<boolean>(lci.attach_x(handle)().get_attr_shared());
expectType<number>(shmem.get_heap_usage()[figure]);

// Pools and regions are shared too, though `Shareable` does not name them.
expectType<lci.Handle<lci.PacketPool>>(lci.share(lci.alloc_packet_pool()));
expectType<lci.MemoryRegion>(lci.attach<lci.MemoryRegion>(handle));
export const region: lci.MemoryRegion = lci.attach(handle);
