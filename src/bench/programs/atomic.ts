import * as lci from "../../index.ts";
import { accessing } from "../accesses.ts";

export default accessing("the time of a 64-bit fetch-and-add", (rank, _buffer, rmr) =>
  lci.post_atomic_x(rank, "add", 1, rmr),
);
