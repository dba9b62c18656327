import { expectError, expectType } from "tsd";
import * as lci from "../../src/index.ts";

const doubles = new Float64Array(4);
const words = new BigInt64Array(4);

expectType<lci.Status>(lci.allreduce(doubles, doubles, "sum"));
expectType<lci.Status>(lci.reduce(doubles, null, (a, b) => Math.hypot(a, b), 1));
expectType<lci.Status>(lci.scan(words, words, (a, b) => a + b + 1n));
expectType<Promise<lci.Status>>(
  lci
    .allreduce_x(words, words)
    .op((a, b) => a ^ b ^ 1n)
    .algorithm("ring")
    .promise(),
);
expectType<lci.Status>(lci.gather_x(doubles, null).counts([4, 0]).comp(lci.alloc_cq())());
expectType<lci.Team>(lci.team_split(0));
expectType<lci.Team | null>(lci.team_split(Math.random() < 0.5 ? 0 : null));
expectType<Promise<lci.Team>>(lci.team_split_x(0).team(lci.team_shrink()).promise());
expectType<Promise<Date[]>>(lci.allgather_value(new Date()));
expectType<Promise<Date>>(lci.broadcast_value(Math.random() < 0.5 ? new Date() : undefined, 0));

expectError(lci.allreduce(doubles, doubles, "mean"));
expectError(lci.allreduce(doubles.buffer, doubles));
expectError(lci.allreduce(words, words, (a: number, b: number) => a + b));
expectError(lci.allreduce_x(doubles, doubles).algorithm("binomial"));
expectError(lci.allgather(doubles, null));
expectError(lci.barrier_x().root);

const keep_left: lci.BlockOp<Float64Array> = (left, _right, target) => target.set(left);
expectType<lci.Status>(lci.allreduce_x(doubles, doubles, keep_left).item_size(16)());
