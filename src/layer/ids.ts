// The ids that the layers choose for themselves, so that the user's, which count up, never shift.

const LAYERS = ["tasks", "graph", "mailbox", "stream", "shmem", "path"] as const;
const IDS_PER_LAYER = 2 ** 12;
/** Devices, matching engines and remote completions all allow ids from here on. */
const FIRST_ID = 2 ** 19;

/** A layer's `index`th id, for `.rcomp(id)` and for the `.uid(id)` of an engine or a device. */
export function layer_id(layer: (typeof LAYERS)[number], index = 0): number {
  return FIRST_ID + LAYERS.indexOf(layer) * IDS_PER_LAYER + index;
}
