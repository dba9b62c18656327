import { closest, distance } from "fastest-levenshtein";

/** The candidate that a mistyped word most likely means, if one is close. */
export function nearest(word: string, candidates: string[]): string | undefined {
  const best = closest(word, candidates);
  return distance(word, best) <= Math.max(2, word.length / 4) ? best : undefined;
}
