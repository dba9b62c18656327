export { load_graph, load_graph_x } from "./graph_file.ts";
