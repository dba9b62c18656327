import * as lci from "../index.ts";
import { per_runtime } from "../layer/state.ts";
import { watch_peer } from "../layer/watch.ts";

/** What this thread holds. Finalisation frees it all, and each is then told so. */
export const holdings = per_runtime(() => {
  const held = new Set<{ _finalise(): void }>();
  watch_peer(lci.get_rank_me(), lci.get_thread_me(), () => {
    for (const holding of held) holding._finalise();
  });
  return held;
});
