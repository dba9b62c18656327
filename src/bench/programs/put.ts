import * as lci from "../../index.ts";
import { accessing } from "../accesses.ts";

export default accessing("the time until a put has arrived", (rank, buffer, rmr) =>
  lci.post_put_x(rank, buffer, rmr).comp_semantic("network"),
);
