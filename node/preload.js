// What `lci run` has Node import before a rank's script. It is one file because early releases of
// Node 20 load several `--import`s at once, and the hooks must come first.
import "./register.js";

// Always the source: the hooks swap it for the build if there is one.
await import("../src/cli/preload.ts");
