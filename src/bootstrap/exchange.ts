/** What PMI and PMIx have in common: each rank puts strings, which all can get after a fence. */
export interface Exchange {
  readonly rank: number;
  readonly rank_n: number;
  put(key: string, value: string): void;
  /** `failure` is the launcher's own word for it. */
  fence(deadline: number): "ok" | "timeout" | { failure: string };
  get(rank: number, key: string): string | undefined;
  /** After a fence that failed: whether a rank had got as far as opening its exchange. */
  has_started(rank: number): boolean;
  close(): void;
}
