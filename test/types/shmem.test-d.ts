import { expectError, expectType } from "tsd";
import type * as lci from "../../src/index.ts";
import * as shmem from "../../src/shmem/index.ts";

const floats = shmem.alloc(Float64Array, 4);
const words = shmem.alloc_x(BigUint64Array, 4).timeout(5)();

expectType<Float64Array>(floats);
expectType<number>(shmem.get_one(floats, 0, 1));
expectType<bigint>(shmem.atomic(words, 0, 1, "add", 1));
expectType<Promise<bigint>>(shmem.wait_until_x(words, 0, ">=", 1).from(1).promise());
expectType<lci.Status>(shmem.put_x(floats, 0, 1, floats).count(2)());
expectType<Disposable>(shmem.set_lock(words));

expectError(shmem.alloc(Array, 4));
expectError(shmem.atomic(new Int8Array(1), 0, 1, "add", 1));
expectError(shmem.wait_until(words, 0, "=", 1));
expectError(shmem.put(floats, 0, 1, [1, 2]));
