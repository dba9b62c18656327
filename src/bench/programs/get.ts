import * as lci from "../../index.ts";
import { accessing } from "../accesses.ts";

export default accessing("the time of a get", lci.post_get_x);
