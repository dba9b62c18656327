import { lci, type Suite } from "../suite.ts";

function pingpong() {
  const [row] = lci("bench graph --test pingpong --size 8 --bind core --json");
  return { "by hand, µs": row.by_hand_us, "graph loop, µs": row.graph_us };
}

function overlap() {
  const [row] = lci("bench graph --test overlap --size 1m --json");
  return {
    "exchange hidden in place, %": 100 * row.hidden_in_place,
    "exchange hidden offloaded, %": 100 * row.hidden_offloaded,
  };
}

export default {
  runs: [pingpong, overlap],
  rounds: 5,
  ratios: [
    {
      what: "8 B ping-pong as a graph loop",
      of: "graph loop, µs",
      to: "by hand, µs",
      at_most: 1.5,
    },
  ],
} satisfies Suite;
