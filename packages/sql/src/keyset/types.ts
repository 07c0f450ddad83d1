import type { Expression, ExpressionBuilder, SelectQueryBuilder } from 'kysely';
import type { SqlHandle } from '../dialect.js';
import type { TableSchema } from '../schema/types.js';
import type { ExactValue } from '../values/exact-value.js';

// biome-ignore lint/suspicious/noExplicitAny: the application's tables are not known here.
type AnyTables = any;

export type SelectQuery<Row> = SelectQueryBuilder<AnyTables, AnyTables, Row>;

export type KeysetFilter =
  Expression<unknown> | ((eb: ExpressionBuilder<AnyTables, string>) => Expression<unknown>);

export interface TableKeysetOptions {
  table: string | TableSchema;
  /** NOT NULL columns that are unique together. Default: the primary key. */
  key?: readonly string[];
  /** Default `'asc'`. */
  direction?: 'asc' | 'desc';
  /** Default: all. */
  columns?: readonly string[];
  /** Default: every row. */
  where?: KeysetFilter;
  /** Give exact values instead of the driver's types. Default false. */
  exact?: boolean;
}

export interface QueryKeysetOptions<Row> {
  /** A select with no limit. Its order is replaced by the key's. */
  query(db: SqlHandle): SelectQuery<Row>;
  /** `table.column` names, as the database spells them, that are unique together in the result. */
  key: readonly string[];
  /** Default `'asc'`. */
  direction?: 'asc' | 'desc';
}

export type KeysetCursor = readonly ExactValue[];

export interface KeysetRequest {
  /** Start after this key. Default: at the first row. */
  after?: KeysetCursor | undefined;
  /** End with this key. Default: with the last row. */
  through?: KeysetCursor | undefined;
  /** Only the row with this key. */
  at?: KeysetCursor | undefined;
  limit: number;
  /** Lock the rows until the transaction ends. Default false. */
  forUpdate?: boolean | undefined;
}

export interface KeysetPage<Row> {
  rows: Row[];
  /** The last row's key, or `after` for an empty page. */
  cursor: KeysetCursor | undefined;
  /** No row follows. */
  done: boolean;
}

export interface Keyset<Row> {
  /** The names of the key's columns. */
  readonly key: readonly string[];
  /** Throws `CURSOR_STUCK` rather than miss or repeat a row where the key proves unfit. */
  page(db: SqlHandle, request: KeysetRequest): Promise<KeysetPage<Row>>;
  /** The key that lies `count` rows on, if any. A table's filter is ignored, to read only its index. */
  seek(
    db: SqlHandle,
    after: KeysetCursor | undefined,
    count: number,
  ): Promise<KeysetCursor | undefined>;
  /** About how many rows `seek` passes from end to end. */
  estimate(db: SqlHandle): Promise<number | undefined>;
}
