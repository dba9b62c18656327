import { expectError, expectType } from "tsd";
import * as paths from "../../src/path/index.ts";

const create = paths.path_create_x("InterThreadMemcpy -ID=1", "A", [8, new Float64Array(4)]);
const path = create.polling(true).verbosity(["errors"]).recv_start_timeout(5)();
const me = paths.join_graph(paths.load_graph("graph.txt"));

expectType<Promise<paths.Path>>(create.promise());
expectType<boolean>(paths.path_send(path, 0, 8));
expectType<Promise<paths.PathMessage | null>>(paths.path_recv_x(path).timeout(1).promise());
expectType<paths.PathMessage[]>(paths.path_gather_recv(me.gather_dest("sums")));
expectType<void>(paths.path_reduce(me.tree("sums"), new Int32Array(1), "max"));

expectError(paths.path_create("InterThreadMemcpy -ID=1", "C"));
expectError(create.verbosity(["all"]));
expectError(paths.path_send_x(path).offset(1));
expectError(paths.path_reduce(me.tree("sums"), [1], "max"));
