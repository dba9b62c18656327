/** What PMI and PMIx have in common: each rank puts strings, which all can get after a fence. */
export interface Exchange {
  readonly rank: number;
  readonly rank_n: number;
  put(key: string, value: string): void;
  /** False if some rank did not come in time. */
  fence(deadline: number): boolean;
  get(rank: number, key: string): string | undefined;
  /** After a fence that failed: whether a rank had got as far as opening its exchange. */
  has_started(rank: number): boolean;
  close(): void;
}
