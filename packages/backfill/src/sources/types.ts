import type { Json } from '@sluiceway/jobs';
import type { DatabaseSource, QueryKeysetOptions, TableKeysetOptions } from '@sluiceway/sql';

// biome-ignore lint/suspicious/noExplicitAny: only the application knows its rows and cursors.
export type Untyped = any;

export interface TableSource extends TableKeysetOptions {
  table: string;
  /** Read from here, such as a replica. Default: in the batch's own transaction. */
  db?: DatabaseSource;
  /** Read with `for update`, so that nobody changes a row until its batch commits. Default false. */
  lock?: boolean;
}

export interface QuerySource<Row> extends QueryKeysetOptions<Row> {
  /** Read from here, such as a replica. Default: in the batch's own transaction. */
  db?: DatabaseSource;
}

export interface ArraySource<Row> {
  /** It must be the same in every process, since the cursor is a position in it. */
  items: readonly Row[];
}

export interface CsvSource {
  /** The file's path. Rows are objects of text, named by its header. */
  csv: string;
  /** The columns to give. The header is the first row that has them all. Default: all. */
  columns?: readonly string[];
  /** Default: detected among comma, semicolon, tab and bar. */
  delimiter?: string;
  /** Such as `'windows-1252'`. Default: UTF-8 or UTF-16, detected. */
  encoding?: string;
}

export interface CursorSource<Row> {
  /** Gives the rows that follow `after`, each with the JSON value to resume after it. */
  cursor(
    after: Untyped,
  ): AsyncIterable<{ row: Row; cursor: Json }> | Iterable<{ row: Row; cursor: Json }>;
}

export interface NestedSource<Row> {
  /** The parents, such as tenants. Several are worked on at once, up to `parallelism`. */
  each: BackfillSource<unknown>;
  source(parent: Untyped): BackfillSource<Row> | Promise<BackfillSource<Row>>;
}

export type BackfillSource<Row = unknown> =
  | TableSource
  | QuerySource<Row>
  | ArraySource<Row>
  | CsvSource
  | CursorSource<Row>
  | NestedSource<Row>;
