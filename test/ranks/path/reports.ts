// A thread with both ends of a path, one of which says what it does and then ends the job.
import * as lci from "../../../src/index.ts";
import * as paths from "../../../src/path/index.ts";

lci.g_runtime_init();
const end = (endpoint) => paths.path_create_x("InterThreadMemcpy -ID=7", endpoint, [8], [8]);
const loud = end("A").verbosity(["create_destroy_more", "send_recv"]).abort_on_failure(true);
const [a, b] = await Promise.all([loud.promise(), end("B").verbosity(["errors"]).promise()]);
paths.path_send(a, 0, 5);
paths.path_send(b, 0, 2);
paths.path_recv(a);
for (const path of [b, a]) {
  try {
    paths.path_send(path, 0, 4, 0, 6);
  } catch (error) {
    console.log(`caught ${error.code}`);
  }
}
