// PMIx, as Open MPI's `mpirun` and `srun --mpi=pmix` offer it.
import { load_pmix } from "../../ffi/pmix.ts";
import { from_c_string, to_c_string } from "../../ffi/text.ts";
import { time_left } from "./channel.ts";
import { bootstrap_error } from "./errors.ts";
import type { Exchange } from "./exchange.ts";

const PMIX_ERR_TIMEOUT = -24;
const STARTED_KEY = "lci-came";

export function open_pmix(): Exchange {
  const pmix = load_pmix();
  const text = new Uint8Array(1024);
  function name_of(status: number): string {
    pmix.pmix_explain(status, text);
    return from_c_string(text);
  }
  function require_success(call: string, status: number): void {
    if (status === 0) return;
    const remedy = "see that the launcher still runs, and that libpmix is of a version it accepts";
    throw bootstrap_error(`${call} failed with ${name_of(status)}; ${remedy}`);
  }
  const place = new Int32Array(2);
  require_success("PMIx_Init", pmix.pmix_open(place));
  const exchange: Exchange = {
    rank: place[0],
    rank_n: place[1],
    put: (key, value) =>
      require_success("PMIx_Put", pmix.pmix_put(to_c_string(key), to_c_string(value))),
    fence(deadline) {
      const status = pmix.pmix_fence(time_left(deadline));
      if (status === 0) return "ok";
      return status === PMIX_ERR_TIMEOUT ? "timeout" : { failure: name_of(status) };
    },
    get: (rank, key) =>
      pmix.pmix_get(rank, to_c_string(key), text, text.length) === 0
        ? from_c_string(text)
        : undefined,
    has_started: (rank) => exchange.get(rank, STARTED_KEY) !== undefined,
    close: () => pmix.pmix_close(),
  };
  exchange.put(STARTED_KEY, "yes");
  return exchange;
}
