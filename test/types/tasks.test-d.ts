import { expectAssignable, expectError, expectNotAssignable, expectType } from "tsd";
import * as tasks from "../../src/tasks/index.ts";

const repeat = tasks.define_task("repeat", (text: string, times: number) => text.repeat(times));
const count = tasks.define_task_x("count", async (text: string) => text.length).retryable(true)();

const down: tasks.Task<[number], number> = tasks.define_task("down", (n: number) =>
  n === 0 ? n : tasks.spawn(down, n - 1),
);

expectType<tasks.Task<[text: string], number>>(count);
expectType<tasks.Future<string>>(tasks.spawn(repeat, "a", tasks.spawn(count, "abc")));
expectType<tasks.Future<number>>(tasks.spawn_x(count, "a").rank(1).thread(0).timeout(5)());
expectType<Promise<number>>(tasks.spawn_x(count, "a").clone().args(["b"]).promise());
expectType<tasks.Future<unknown>>(tasks.spawn("count", "a"));
expectType<tasks.Future<number>>(tasks.finish(() => tasks.spawn(count, "a")));
expectType<Promise<number | undefined>>(tasks.run_tasks(async () => Math.random()));
expectType<AsyncGenerator<number, void, undefined>>(tasks.map(count, ["a"]));
expectType<Promise<number[]>>(
  tasks
    .map_x(count, new Set(["a"]))
    .look_ahead(2)
    .promise(),
);

expectError(tasks.spawn(repeat, "a"));
expectError(tasks.spawn(repeat, "a", "b"));
expectError(tasks.spawn(count, tasks.spawn(count, "a")));
expectError(tasks.spawn_x(count, "a").rnak(1));
expectError(tasks.spawn_x(count, "a").rank("1"));
expectError(tasks.map(count, [1]));

expectAssignable<tasks.Future<string | number>>(tasks.spawn(count, "a"));
expectNotAssignable<tasks.Future<string>>(tasks.spawn(count, "a"));

const kept = tasks.spawn_x(repeat, tasks.store("a"), 2).keep(true)();
expectType<tasks.Future<tasks.Ref<string>>>(kept);
expectType<tasks.Future<number>>(tasks.spawn(count, kept));
expectType<tasks.Future<string>>(tasks.fetch_ref(await kept));
expectError(tasks.spawn(count, tasks.store(1)));

class Total {
  sum: number;
  constructor(sum: number) {
    this.sum = sum;
  }
  async add(amount: number) {
    return this.sum + amount;
  }
}
const pool = await tasks.alloc_task_pool_x("/work.ts").threads(2)();
const total = await pool.spawn_actor(tasks.define_actor("Total", Total), 0);
expectType<tasks.Future<number>>(total.add(pool.spawn(count, "a")));
expectError(total.add("a"));
expectError(total.sum);
