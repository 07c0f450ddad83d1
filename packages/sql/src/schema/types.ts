import type { SqlDialect } from '../dialect.js';

/** What a column holds, in the same words on every database. */
export type ColumnKind =
  | 'integer'
  | 'decimal'
  | 'float'
  | 'boolean'
  | 'text'
  | 'binary'
  | 'date'
  | 'time'
  /** A date and time with no zone: PostgreSQL's `timestamp` and MySQL's `datetime`. */
  | 'datetime'
  /** A point in time: PostgreSQL's `timestamptz` and MySQL's `timestamp`. */
  | 'instant'
  | 'json'
  | 'uuid'
  | 'enum'
  | 'array'
  | 'other';

export interface ColumnSchema {
  dialect: SqlDialect;
  name: string;
  /** As declared, such as `character varying(40)`. */
  type: string;
  /** Without length or domain, such as `character varying`. On SQLite, the column's affinity. */
  baseType: string;
  kind: ColumnKind;
  nullable: boolean;
  /** The default's SQL text. */
  default: string | undefined;
  /** Computed from other columns, so never written. */
  generated: boolean;
  /** Set where the database numbers new rows: identity, serial, auto-increment or rowid. */
  identity: 'always' | 'by-default' | undefined;
  /** PostgreSQL's sequence behind `identity`, quoted for `nextval`. */
  sequence: string | undefined;
  /** The most characters or bytes. SQLite enforces neither this nor the next two, so has none. */
  length: number | undefined;
  /** Digits of a decimal, bits of a float (24 or 53), or digits of a second's fraction. */
  precision: number | undefined;
  /** Digits after a decimal's point. */
  scale: number | undefined;
}

export interface UniqueKeySchema {
  name: string;
  columns: string[];
}

export interface ForeignKeySchema {
  name: string;
  columns: string[];
  /** The `name` of the table referred to. */
  table: string;
  /** Its columns, in the order of `columns`. */
  references: string[];
  /** Whether a transaction can put the check off until it commits. Always so on SQLite. */
  deferrable: boolean;
  onDelete: 'no action' | 'restrict' | 'cascade' | 'set null' | 'set default';
}

export interface TableSchema {
  dialect: SqlDialect;
  /** `table`, or `schema.table` where it is outside PostgreSQL's search path. */
  name: string;
  /** The quoted name, for `sql.raw`. */
  identifier: string;
  view: boolean;
  /** False for MySQL engines that cannot roll back, such as MyISAM. */
  transactional: boolean;
  /** On PostgreSQL, whether COPY does what INSERT would: a table with no rules or row security. */
  acceptsCopy?: boolean;
  columns: ColumnSchema[];
  /** Empty where there is none. */
  primaryKey: string[];
  /** The primary key first. Partial and expression indexes are left out. */
  uniqueKeys: UniqueKeySchema[];
  foreignKeys: ForeignKeySchema[];
}
