import { on_finalised, per_runtime } from "../layer/state.ts";

/** What this thread holds. Finalisation frees it all, and each is then told so. */
export const holdings = per_runtime(() => {
  const held = new Set<{ _finalise(): void }>();
  on_finalised(() => {
    for (const holding of held) holding._finalise();
  });
  return held;
});
