import type { SqlHandle } from '@sluiceway/sql';

/** A reader's own JSON value. Undefined stands before the first row. */
export type Cursor = unknown;

export interface ReadRequest {
  after?: Cursor;
  /** Where the part ends, as `plan` gave it. */
  through?: Cursor;
  /** Read again just the row that had this cursor, which followed `after`. */
  only?: Cursor;
  limit: number;
}

/** A page may be empty without being the last. */
export interface Page {
  rows: unknown[];
  cursor: Cursor;
  done: boolean;
  /** The rows of nested sources that these belong to, outermost first. */
  parents: unknown[];
}

/** A stretch of the source that one lane works through. */
export interface PartPlan {
  after: Cursor;
  through?: Cursor;
  /** Its share of `total`. Without one, each of its rows counts as 1. */
  weight?: number;
  /** Where the next part is planned from. Undefined after the last. */
  next?: Cursor;
}

export interface Reader {
  /** What gives cursors their meaning. A run cannot go on once it has changed. */
  signature: string;
  /** Whether `total` counts the rows that will be given. */
  countsRows: boolean;
  /** Does what must not hold a transaction open, and gives the rest to do inside the batch's. */
  prepare(request: ReadRequest): Promise<(trx: SqlHandle) => Promise<Page>>;
  /** The part of about `rows` rows that follows `from`, if there is one. */
  plan(from: Cursor, rows: number): Promise<PartPlan | undefined>;
  total(): Promise<number | undefined>;
  /** Names the row with this cursor for an operator. */
  describe(cursor: Cursor): string;
  close(): Promise<void>;
}
